import type { LastReload } from '../config/schema.js';
import type { Grant } from '../delegation/grants.js';
import type { Publication } from '../saved/model.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';
import { grantTable } from './account/tokens.js';
import { dangerousAction } from './components/dangerous-action.js';
import { hiddenFields, textField, type HiddenValues } from './components/fields.js';
import { form, type FormOptions } from './components/form.js';
import { notice } from './components/notice.js';
import { table } from './components/table.js';
import { code, joined, link, time } from './components/text.js';
import { html, type Content } from './html.js';
import type { Page, View } from './page.js';
import { providerSection, type ProviderList } from './status/providers.js';

export interface Overview {
  filters: { owner?: string; provider?: string };
  lastReload: LastReload;
  providers: Omit<ProviderList, 'filter'>;
  grants: Grant[];
  counts: { client: string | null; grants: number; tokens: number }[];
  publications: Lazy<Publication>;
  takenDown: Lazy<Publication>;
}

function reloadNotices({ at, problem, needRestart }: LastReload): Content {
  return [
    problem
      ? html`<div class="notice problem">The reload at ${time(at)} changed nothing: <span class="plain-text">${problem}</span></div>`
      : at !== undefined && notice('good', html`The configuration was read again at ${time(at)}.`),
    needRestart.length > 0 &&
      notice(
        'warning',
        html`The change of these keys needs a restart: ${joined(needRestart.map(code), ', ')}`,
      ),
  ];
}

function tokenSection(view: View, { filters, grants }: Overview): Content {
  const filter = textField({
    name: 'owner',
    label: "Part of the owner's userID, or of a name",
    maxLength: 4000,
    value: filters.owner,
    isOptional: true,
  });
  const [owner, another] = new Set(grants.map((grant) => grant.owner));
  const revokeAll = {
    action: '/admin/revoke',
    hidden: { ...keptAs(filters), owner: owner ?? '' },
    button: 'Revoke all of this owner',
  };
  return html`
    <h2 id="tokens">Tokens</h2>
    <form class="fields" action="${view.site.path('/admin#tokens')}">${hiddenFields({ provider: filters.provider })}${filter()}<button>Filter</button></form>
    ${grantTable(view, grants, '/admin/tokens', keptAs(filters))}
    ${filters.owner && owner && another === undefined && dangerousAction(view, revokeAll)}
  `;
}

/** The page's filters as a field of an action, which leads back to them. */
const keptAs = (filters: Overview['filters']): HiddenValues => ({
  filters: new URLSearchParams(Object.entries(filters).filter(([, value]) => value)).toString() || undefined,
});

export function adminPage(view: View, overview: Overview): Page {
  const { filters, providers } = overview;
  const actionOn = ({ id, name }: Publication, action: string, button: string): FormOptions => ({
    ...{ action: `/admin/publications/${id}/${action}`, hidden: keptAs(filters) },
    ...{ button, description: `${button} ${name}` },
  });
  const ownerOf = ({ owner }: Publication): Content => (owner ? code(owner) : 'nobody');
  const clients = overview.counts.map(({ client, grants, tokens }) => [
    client ?? 'personal tokens',
    grants,
    tokens,
  ]);
  const published = lazily(overview.publications, (saved) => [
    link(view, `/saved/${saved.id}`, saved.name),
    ownerOf(saved),
    saved.visibility,
    time(saved.savedAt),
    dangerousAction(view, actionOn(saved, 'take-down', 'Take down')),
  ]);
  const takenDown = lazily(overview.takenDown, (saved) => [
    saved.name,
    ownerOf(saved),
    time(saved.savedAt),
    [
      form(view, actionOn(saved, 'restore', 'Restore')),
      saved.owner === undefined && [' ', dangerousAction(view, actionOn(saved, 'delete', 'Delete'))],
    ],
  ]);
  return {
    title: 'Administration',
    body: html`
      ${reloadNotices(overview.lastReload)}
      ${providerSection(view, { ...providers, filter: filters.provider }, { owner: filters.owner })}
      <h2>Clients</h2>
      ${table('Clients', ['Client', 'Grants', 'Live tokens'], clients)}
      ${tokenSection(view, overview)}
      <h2 id="publications">Publications</h2>
      ${table('Publications', ['Name', 'Owner', 'Visibility', 'Saved', 'Action'], published)}
      <h2>Taken down</h2>
      ${table('Taken down', ['Name', 'Owner', 'Saved', 'Action'], takenDown)}
    `,
  };
}
