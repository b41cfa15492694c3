import type { Registered, ResourceKey, Share } from '../../permissions/decision-point.js';
import { OPERATIONS } from '../../permissions/decision-table.js';
import type { Group } from '../../permissions/groups.js';
import { lazily } from '../../streaming/lazy-text.js';
import { checkboxes, selectField } from '../components/fields.js';
import { form } from '../components/form.js';
import { link } from '../components/text.js';
import { html, type Content } from '../html.js';
import type { View } from '../page.js';

/** What a user has shared, and the groups that they can share with. */
export interface Shares {
  shares: (Share & { groupName: string })[];
  groups: Group[];
}

/** Lists the groups that a resource is shared with and what each may do, followed by the form to share it. */
export function sharing(view: View, { server, id }: ResourceKey, { shares, groups }: Shares): Content {
  const action = '/account/shares';
  const resource = { server, resource: id, redirect: view.here };
  const given = shares
    .filter((share) => share.server === server && share.id === id)
    .map(({ group, groupName, operations }) => {
      const description = `Take back from ${groupName}`;
      const takeBack = form(view, {
        action,
        hidden: { ...resource, group },
        button: 'Take back',
        description,
      });
      return html`<li><bdi>${groupName}</bdi>: ${operations.join(', ')} ${takeBack}</li>`;
    });
  const fields = [
    selectField({ name: 'group', label: 'Group', choices: groups.map((group) => [group.id, group.name]) }),
    checkboxes({ name: 'operations', label: 'May', values: OPERATIONS, ticked: ['read'] }),
  ];
  return [
    given.length > 0 && html`<ul>${given}</ul>`,
    groups.length === 0
      ? html`<p class="quiet">To share it, first ${link(view, '/account#groups', 'create a group')}.</p>`
      : form(view, { action, hidden: { ...resource, adds: 'true' }, fields, button: 'Share' }),
  ];
}

export type OwnedResource = Registered & { title: string };

export function resourceSection(view: View, resources: OwnedResource[], shares: Shares): Content {
  const here = view.site.path('/account#resources');
  const cards = lazily(
    resources,
    (resource) => html`
      <section class="card">
        <h3>${resource.title} <small>at ${resource.server}${resource.public && ', public'}</small></h3>
        ${sharing({ ...view, here }, resource, shares)}
      </section>
    `,
  );
  return resources.length > 0 && html`<h2 id="resources">Resources that you own</h2>${cards}`;
}
