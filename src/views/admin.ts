import type { Grant } from '../delegation/grants.js';
import type { SavedSummary } from '../saved/model.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';
import { grantTable } from './account/tokens.js';
import { dangerousAction } from './components/dangerous-action.js';
import { textField } from './components/fields.js';
import { form, type FormOptions } from './components/form.js';
import { table } from './components/table.js';
import { link, time } from './components/text.js';
import { html, type Content } from './html.js';
import type { Page, View } from './page.js';

export interface Overview {
  owner: string | undefined;
  grants: Grant[];
  counts: { client: string | null; grants: number; tokens: number }[];
  publications: Lazy<SavedSummary>;
  takenDown: Lazy<SavedSummary & { hasOwner: boolean }>;
}

const actionOn = ({ id, name }: SavedSummary, action: string, button: string): FormOptions => ({
  action: `/admin/publications/${id}/${action}`,
  button,
  description: `${button} ${name}`,
});

function tokenSection(view: View, { owner, grants }: Overview): Content {
  const filter = textField({
    name: 'owner',
    label: "Owner's userID",
    maxLength: 4000,
    value: owner,
    isOptional: true,
  });
  const revokeAll = { action: '/admin/revoke', hidden: { owner }, button: 'Revoke all of this owner' };
  return html`
    <h2 id="tokens">Tokens</h2>
    <form class="fields" method="get" action="${view.site.path('/admin')}">${filter()}<button>Filter</button></form>
    ${grantTable(view, grants, '/admin/tokens', true)}
    ${owner && grants.length > 0 && dangerousAction(view, revokeAll)}
  `;
}

export function adminPage(view: View, overview: Overview): Page {
  const clients = overview.counts.map(({ client, grants, tokens }) => [
    client ?? 'personal tokens',
    grants,
    tokens,
  ]);
  const published = lazily(overview.publications, (saved) => [
    link(view, `/saved/${saved.id}`, saved.name),
    saved.visibility,
    time(saved.savedAt),
    dangerousAction(view, actionOn(saved, 'take-down', 'Take down')),
  ]);
  const takenDown = lazily(overview.takenDown, (saved) => [
    saved.name,
    time(saved.savedAt),
    [
      form(view, actionOn(saved, 'restore', 'Restore')),
      !saved.hasOwner && [' ', dangerousAction(view, actionOn(saved, 'delete', 'Delete'))],
    ],
  ]);
  return {
    title: 'Administration',
    body: html`
      <h2>Clients</h2>
      ${table('Clients', ['Client', 'Grants', 'Live tokens'], clients)}
      ${tokenSection(view, overview)}
      <h2 id="publications">Publications</h2>
      ${table('Publications', ['Name', 'Visibility', 'Saved', 'Action'], published)}
      <h2>Taken down</h2>
      ${table('Taken down', ['Name', 'Saved', 'Action'], takenDown)}
    `,
  };
}
