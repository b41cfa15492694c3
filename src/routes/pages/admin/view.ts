import type { Grant } from '../../../delegation/grants.js';
import type { SavedSummary } from '../../../saved/model.js';
import { lazily, type Lazy } from '../../../streaming/lazy-text.js';
import { html } from '../../../xml/markup.js';
import { grantTable } from '../account/tokens.js';
import { actionButton, table, time, type Page, type View } from '../layout.js';

export interface Overview {
  owner: string | undefined;
  grants: Grant[];
  counts: { client: string | null; grants: number; tokens: number }[];
  publications: Lazy<SavedSummary>;
}

export function adminPage({ site }: View, { owner, grants, counts, publications }: Overview): Page {
  const published = lazily(publications, ({ id, name, savedAt, visibility }) => [
    html`<a href="${site.path(`/saved/${id}`)}">${name}</a>`,
    visibility,
    time(savedAt),
    actionButton(site.path(`/admin/publications/${id}/take-down`), 'Take down', {}, `Take down ${name}`),
  ]);
  return {
    title: 'Administration',
    body: html`<h2>Clients</h2>
${table(
  'Clients',
  ['Client', 'Grants', 'Live tokens'],
  counts.map(({ client, grants, tokens }) => [client ?? 'personal tokens', grants, tokens]),
)}
<h2>Tokens</h2>
<form class="fields" method="get" action="${site.path('/admin')}"><label class="wide">Owner's userID <input name="owner" value="${owner}"></label><button>Filter</button></form>
${grantTable(grants, site.path('/admin/tokens'), true)}
${owner && grants.length > 0 && actionButton(site.path('/admin/revoke'), `Revoke all of ${owner}`, { owner })}
<h2>Publications</h2>
${table('Publications', ['Name', 'Visibility', 'Saved', 'Action'], published)}`,
  };
}
