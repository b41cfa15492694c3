import type { Registered, Share } from '../../../permissions/decision-point.js';
import { OPERATIONS } from '../../../permissions/decision-table.js';
import type { Group } from '../../../permissions/groups.js';
import { lazily } from '../../../streaming/lazy-text.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { actionButton, checkboxes, hiddenFields, time, type Page, type View } from '../layout.js';

export type NamedShare = Share & { groupName: string };

function groupCard({ site }: View, { id, name, members }: Group): Markup {
  const path = site.path(`/account/groups/${id}`);
  if (!members) {
    return html`<section class="card"><h3>${name}</h3>${actionButton(`${path}/members/me/remove`, 'Leave', {}, `Leave ${name}`)}</section>`;
  }
  const list = lazily(
    members,
    (member) =>
      html`<li><code>${member.label}</code> ${actionButton(`${path}/members/${member.id}/remove`, 'Remove', {}, `Remove ${member.label}`)}</li>`,
  );
  return html`<section class="card"><h3>${name} <small>${id}</small></h3>
${members.length > 0 ? html`<ul>${list}</ul>` : html`<p class="quiet">No members yet.</p>`}
<form class="fields" method="post" action="${path}/members"><label class="wide">userID of a new member <input name="userID" required></label><button>Add member</button></form>
<div class="actions">${actionButton(`${path}/invitation`, 'Make an invitation link')}${actionButton(`${path}/delete`, 'Delete group', {}, `Delete group ${name}`)}</div>
</section>`;
}

export function groupSection(view: View, groups: Group[], mayOwn: boolean): Markup {
  return html`<h2 id="groups">Groups</h2>
<p>${mayOwn ? 'Give a group access to what you own. A colleague whose userID is a mail address needs the invitation link.' : 'You can join a group through its invitation link.'}</p>
${lazily(groups, (group) => groupCard(view, group))}
${mayOwn && html`<form class="fields" method="post" action="${view.site.path('/account/groups')}"><label class="wide">Name of a new group <input name="name" required maxlength="200"></label><button>Create group</button></form>`}`;
}

/** Lists the groups that a resource is shared with and what each may do, followed by the form to share it. */
export function sharing(
  { site, here }: View,
  { server, id }: { server: string; id: string },
  shares: NamedShare[],
  groups: Group[],
): Content {
  const action = site.path('/account/shares');
  const fields = { server, resource: id, redirect: here };
  const given = shares
    .filter((share) => share.server === server && share.id === id)
    .map(
      ({ group, groupName, operations }) =>
        html`<li>${groupName}: ${operations.join(', ')} ${actionButton(action, 'Take back', { ...fields, group }, `Take back from ${groupName}`)}</li>`,
    );
  return [
    given.length > 0 && html`<ul>${given}</ul>`,
    groups.length === 0
      ? html`<p class="quiet">To share it, first <a href="${site.path('/account#groups')}">create a group</a>.</p>`
      : html`<form class="fields" method="post" action="${action}">${hiddenFields(fields)}
<label>Group <select name="group">${groups.map((group) => html`<option value="${group.id}">${group.name}</option>`)}</select></label>
${checkboxes('May', 'operations', OPERATIONS, ['read'])}<button>Share</button></form>`,
  ];
}

export function resourceSection(
  view: View,
  resources: (Registered & { title: string })[],
  shares: NamedShare[],
  groups: Group[],
): Content {
  const cards = lazily(
    resources,
    (resource) =>
      html`<section class="card"><h3>${resource.title} <small>at ${resource.server}${resource.public && ', public'}</small></h3>${sharing(view, resource, shares, groups)}</section>`,
  );
  return resources.length > 0 && html`<h2 id="resources">Resources that you own</h2>${cards}`;
}

export function invitationPage({ site }: View, url: string, expiresAt: number): Page {
  return {
    title: 'Invitation link',
    body: html`<p>Anyone who has this link and logs in can join, until ${time(expiresAt)}. It ends early when you make a new one or remove a member.</p>
<pre id="invitation">${url}</pre>
<p><a href="${site.path('/account#groups')}">Back to your groups</a></p>`,
  };
}

export function joinPage({ site }: View, name: string, code: string): Page {
  return {
    title: `Join the group "${name}"?`,
    body: html`<p>Its owner will see your userID, and you get access to what is shared with the group.</p>
${actionButton(site.path('/account/join'), 'Join', { code })}`,
  };
}
