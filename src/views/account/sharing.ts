import type { Registered, ResourceKey, Share } from '../../permissions/decision-point.js';
import { OPERATIONS } from '../../permissions/decision-table.js';
import type { Group } from '../../permissions/groups.js';
import { lazily } from '../../streaming/lazy-text.js';
import { checkboxes, selectField, type Choices } from '../components/fields.js';
import { form } from '../components/form.js';
import { link } from '../components/text.js';
import { html, type Content } from '../html.js';
import type { View } from '../page.js';

/** What a user has shared, and the groups that they can share with. */
export interface Shares {
  shares: (Share & { groupName: string })[];
  groups: Group[];
}

/** Anyone can add a user to a group of any name, so whose it is comes first, where the name cannot imitate it. */
const nameWithOwner = ({ name, owner }: Group): string =>
  owner ? `Group of ${owner}: ${name}` : `Your group: ${name}`;

/** Lists the groups that a resource is shared with and what each may do, followed by the form to share it. */
export function sharing(view: View, { server, id }: ResourceKey, { shares, groups }: Shares): Content {
  const action = '/account/shares';
  const resource = { server, resource: id, redirect: view.here };
  const own = shares.filter((share) => share.server === server && share.id === id);
  const given = own.map(({ group, groupName, operations }) => {
    const hidden = { ...resource, group };
    const known = groups.find((other) => other.id === group);
    const name = known ? nameWithOwner(known) : groupName;
    const fields = [checkboxes({ name: 'operations', label: 'May', values: OPERATIONS, ticked: operations })];
    const change = { action, hidden: { ...hidden, adds: 'true' }, fields, button: 'Change rights' };
    return html`
      <li>
        <bdi>${name}</bdi>: ${operations.join(', ')} ${form(view, { action, hidden, button: 'Take back', description: `Take back from ${name}` })}
        ${known && form(view, { ...change, description: `Change rights of ${name}` })}
      </li>
    `;
  });
  const others = groups.filter((group) => !own.some((share) => share.group === group.id));
  const choices: Choices = [
    ['', 'Choose a group'],
    ...others.map((group): Choices[number] => [group.id, nameWithOwner(group)]),
  ];
  const fields = [
    selectField({ name: 'group', label: 'Group', choices }),
    checkboxes({ name: 'operations', label: 'May', values: OPERATIONS, ticked: ['read'] }),
  ];
  return [
    given.length > 0 && html`<ul>${given}</ul>`,
    groups.length === 0 &&
      html`<p class="quiet">To share it, first ${link(view, '/account#groups', 'create a group')}.</p>`,
    others.length > 0 &&
      form(view, { action, hidden: { ...resource, adds: 'new' }, fields, button: 'Share' }),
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
