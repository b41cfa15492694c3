import { SCOPES } from '../../config/schema.js';
import type { Grant } from '../../delegation/grants.js';
import { lazily } from '../../streaming/lazy-text.js';
import { dangerousAction, type Question } from '../components/dangerous-action.js';
import { checkboxes, numberField, textField, type HiddenValues } from '../components/fields.js';
import { form } from '../components/form.js';
import { notice } from '../components/notice.js';
import { table } from '../components/table.js';
import { code, link, quoted, time } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { Page, View } from '../page.js';

const KINDS: Record<Grant['kind'], string> = {
  personal: 'personal token',
  application: 'application',
  client: 'client credentials',
};

/** Tells apart tokens with the same name. */
const shortId = ({ id }: Grant): string => id.slice(0, 8);
const kindOf = (grant: Grant): string =>
  KINDS[grant.kind] + (grant.kind === 'personal' ? ` ${shortId(grant)}` : '');

/** A table of tokens and applications. Each row's Revoke button leads to `<path>/<grant id>/revoke`. An administrator's has owners, and their `hidden` fields. */
export function grantTable(view: View, grants: Grant[], path: string, hidden?: HiddenValues): Content {
  const withOwner = hidden !== undefined;
  const rows = lazily(grants, (grant): Content[] => [
    ...(withOwner ? [grant.owner ? code(grant.owner) : 'nobody'] : []),
    html`${grant.name}<br><small>${kindOf(grant)}</small>`,
    grant.scopes.join(', '),
    time(grant.issuedAt),
    time(grant.expiresAt),
    time(grant.lastUsedAt),
    dangerousAction(view, {
      action: `${path}/${grant.id}/revoke`,
      hidden,
      button: 'Revoke',
      description: `Revoke ${grant.name}`,
    }),
  ]);
  const headings = [
    ...(withOwner ? ['Owner'] : []),
    'Name',
    'Scopes',
    'Issued',
    'Expires',
    'Last used',
    'Action',
  ];
  return table('Tokens and applications', headings, rows);
}

export function revokeQuestion(grant: Grant, back: string): Question {
  const whose = grant.owner ? ` of ${grant.owner}` : '';
  return {
    title: `Revoke ${quoted(grant.name)}?`,
    consequence: `The ${kindOf(grant)}${whose} stops working at once. This cannot be undone.`,
    button: 'Revoke',
    back,
  };
}

export function tokenSection(view: View, grants: Grant[]): Markup {
  const { enabled, defaultDays, maxDays } = view.config.delegation;
  const fields = [
    textField({ name: 'name', label: 'Name of a new token', maxLength: 100 }),
    numberField({
      name: 'expiresInDays',
      label: 'Days',
      min: 1,
      max: maxDays,
      value: Math.min(defaultDays, maxDays),
    }),
    checkboxes({ name: 'scopes', label: 'Scopes', values: SCOPES, ticked: ['search'] }),
  ];
  return html`
    <h2 id="tokens">Tokens and applications</h2>
    <p>A token lets a script or notebook search as you.</p>
    ${grantTable(view, grants, '/account/tokens')}
    ${enabled && form(view, { action: '/account/tokens', fields, button: 'Make token' })}
    ${!enabled && notice('neutral', 'The operator has turned tokens off.')}
  `;
}

export function newTokenPage(view: View, grant: Grant & { token: string }): Page {
  const { name, token, expiresAt } = grant;
  const warning = html`Copy it now: your account page cannot show it. Keep it like a password. It works until
    ${time(expiresAt)}, and your list shows it as ${shortId(grant)}.`;
  return {
    title: `Your token ${quoted(name)}`,
    body: html`
      ${notice('warning', warning)}
      <pre id="token">${token}</pre>
      <p>Try it:</p>
      <pre id="example">curl -H 'Authorization: Bearer ${token}' '${view.site.url('/sru')}?query=radio'</pre>
      <p>${link(view, '/account#tokens', 'Back to your account')}</p>
    `,
  };
}
