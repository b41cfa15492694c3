import type { Resource } from '../../catalogue/model.js';
import { fullTitleOf } from '../../catalogue/names.js';
import { REQUEST_STATES, type RequestState } from '../../identity/identity.js';
import { asksForRequest, namesHolders } from '../../licences/coverage.js';
import type { Decision } from '../../licences/holders.js';
import type { Invitation } from '../../licences/invitations.js';
import type { RequestRecord } from '../../licences/records.js';
import { lazily } from '../../streaming/lazy-text.js';
import { dateField, hiddenFields, select, selectField, type Choices } from '../components/fields.js';
import { formElement, refusalOf } from '../components/form.js';
import { badge, type Tone } from '../components/notice.js';
import { table } from '../components/table.js';
import { code, link, time } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { Page, View } from '../page.js';
import { classSection } from './classes.js';

export const PAGE_SIZE = 100;

export type Totals = { state: RequestState; count: number }[];

interface Listing {
  state?: RequestState;
  text?: string;
  page?: number;
}

const TONES: Record<RequestState, Tone> = {
  pending: 'warning',
  approved: 'good',
  rejected: 'problem',
  revoked: 'problem',
  expired: 'neutral',
};
const BUTTONS: Record<Decision, string> = { approve: 'Approve', reject: 'Reject', revoke: 'Revoke' };

export const stateBadge = (state: RequestState): Markup => badge(TONES[state], state);

export const totalsText = (totals: Totals): string =>
  totals.map(({ state, count }) => `${count.toLocaleString('en')} ${state}`).join(', ') || 'no requests yet';

const asFields = (listing: Listing): Record<string, string> =>
  Object.fromEntries(
    Object.entries(listing).flatMap(([name, value]) => (value ? [[name, String(value)]] : [])),
  );

export const holdersRoute = (resource: string, listing: Listing = {}): string =>
  `/licences/holders?${new URLSearchParams({ resource, ...asFields(listing) }).toString()}`;

function recordRow(record: RequestRecord, ticked: unknown[]): Content[] {
  const { id, name, userID, isMailAddress, institution, purpose, state, requestedAt, from, until } = record;
  const value = `${id} ${state}`;
  const box = html`<input type="checkbox" name="request" value="${value}"${ticked.includes(value) && ' checked'}>`;
  return [
    html`<label>${box} <bdi>${name}</bdi> ${code(userID)}</label>${isMailAddress && html` <small>(a mail address, not vouched for)</small>`}`,
    institution,
    html`<span class="plain-text">${purpose}</span>`,
    stateBadge(state),
    from
      ? until
        ? html`${time(from)} to ${time(until)}`
        : html`since ${time(from)}`
      : html`asked ${time(requestedAt)}`,
  ];
}

/** Requests with a box each, and the buttons that decide on those which are ticked. */
export function decisionForm(
  view: View,
  { id }: Resource,
  records: RequestRecord[],
  decisions: Decision[],
  listing: Listing = {},
): Markup {
  const target = { action: '/licences/decide', hidden: { resource: id, ...asFields(listing) } };
  const refusal = refusalOf(view, target);
  const rows = lazily(records, (record) => recordRow(record, [refusal?.values.request].flat()));
  const buttons = decisions.map(
    (decision) => html`<button name="decision" value="${decision}">${BUTTONS[decision]}</button>`,
  );
  return formElement(view, target, 'decisions', [
    table('Requests', ['Who', 'Institution', 'Purpose', 'State', 'When'], rows),
    html`<div class="fields">${dateField({ name: 'until', label: 'Last day, if not the usual one' })(refusal)}${buttons}</div>`,
  ]);
}

function holderList(view: View, resource: Resource, records: RequestRecord[], listing: Listing): Markup {
  const { state, text, page = 1 } = listing;
  const states: Choices = [['', 'Any'], ...REQUEST_STATES.map((name): Choices[number] => [name, name])];
  const turn = (to: number, label: string): Markup =>
    link(view, holdersRoute(resource.id, { ...listing, page: to }), label);
  const shown = records.slice(0, PAGE_SIZE);
  return html`
    <form class="fields" action="${view.site.path('/licences/holders')}">
      ${hiddenFields({ resource: resource.id })}
      <label class="wide">Name, userID or institution <input type="search" name="text" value="${text}" maxlength="200"></label>
      <label>State ${select('state', states, state)}</label>
      <button>Show</button>
    </form>
    ${shown.length > 0 ? decisionForm(view, resource, shown, ['approve', 'reject', 'revoke'], listing) : html`<p class="quiet">Nobody.</p>`}
    <p class="actions">${page > 1 && turn(page - 1, 'Previous')}${records.length > PAGE_SIZE && turn(page + 1, 'Next')}</p>
    <p class="quiet">Somebody who is revoked cannot accept or apply again. To undo that, or to change an end, approve them.</p>
  `;
}

function reportForm({ site }: View, { id }: Resource): Markup {
  const formats: Choices = [
    ['csv', 'CSV'],
    ['excel', 'Excel'],
    ['jsonl', 'JSON lines'],
  ];
  return html`
    <h2 id="report">Report</h2>
    <p>It says who had access, and how many searches and hits they had. It holds no queries.</p>
    <form class="fields" action="${site.path('/licences/report')}">
      ${hiddenFields({ resource: id })}
      ${dateField({ name: 'from', label: 'First day' })()}
      ${dateField({ name: 'to', label: 'Last day' })()}
      ${selectField({ name: 'format', label: 'Format', choices: formats })()}
      <button>Download report</button>
    </form>
  `;
}

/** `records` has one more than a page if there is a next one. */
export function holdersPage(
  view: View,
  {
    resource,
    totals,
    records,
    classes,
  }: { resource: Resource; totals: Totals; records: RequestRecord[]; classes: Invitation[] },
  listing: Listing,
): Page {
  const isNamed = namesHolders(resource);
  const takesRequests = asksForRequest(resource.endpoint.licences.get(resource.pid) ?? {});
  return {
    title: `Access to ${fullTitleOf(resource)}`,
    body: html`
      <p id="totals">People: ${totalsText(totals)}. ${link(view, '/licences', 'Back to the licences')}</p>
      ${isNamed ? holderList(view, resource, records, listing) : html`<p>Its restriction is authOnly, so you do not learn who they are.</p>`}
      ${isNamed && takesRequests && classSection(view, resource.id, classes)}
      ${reportForm(view, resource)}
    `,
  };
}
