import type { Group } from '../../permissions/groups.js';
import { lazily } from '../../streaming/lazy-text.js';
import { dangerousAction } from '../components/dangerous-action.js';
import { textArea, textField } from '../components/fields.js';
import { form } from '../components/form.js';
import { link, quoted, time } from '../components/text.js';
import { html, type Markup } from '../html.js';
import type { Page, View } from '../page.js';

function groupCard(view: View, { id, name, owner, members }: Group): Markup {
  const path = `/account/groups/${id}`;
  const removal = (member: string, button: string, whom: string): Markup =>
    dangerousAction(view, {
      action: `${path}/members/${member}/remove`,
      button,
      description: `${button} ${whom}`,
    });
  if (!members)
    return html`<section class="card"><h3><bdi>${name}</bdi> <small>owned by ${owner}</small></h3>${removal('me', 'Leave', name)}</section>`;

  const list = lazily(
    members,
    ({ id, label }) => html`<li><code>${label}</code> ${removal(id, 'Remove', label)}</li>`,
  );
  const newMember = textArea({
    name: 'userID',
    label: 'userID of a new member, or a list of them',
    maxLength: 8000,
    rows: 2,
  });
  const deletion = { action: `${path}/delete`, button: 'Delete group', description: `Delete group ${name}` };
  return html`
    <section class="card">
      <h3><bdi>${name}</bdi> <small>${id}</small></h3>
      ${members.length > 0 ? html`<ul>${list}</ul>` : html`<p class="quiet">No members yet.</p>`}
      ${form(view, { action: `${path}/members`, fields: [newMember], button: 'Add member' })}
      <div class="actions">
        ${form(view, { action: `${path}/invitation`, button: 'Make an invitation link' })}
        <small>A new link ends the earlier one.</small>
        ${dangerousAction(view, deletion)}
      </div>
    </section>
  `;
}

export function groupSection(view: View, groups: Group[], mayOwn: boolean): Markup {
  const name = textField({ name: 'name', label: 'Name of a new group', maxLength: 200 });
  const introduction = mayOwn
    ? 'Give a group access to what you own. A colleague whose userID is a mail address needs the invitation link.'
    : 'You can join a group through its invitation link.';
  return html`
    <h2 id="groups">Groups</h2>
    <p>${introduction}</p>
    ${lazily(groups, (group) => groupCard(view, group))}
    ${mayOwn && form(view, { action: '/account/groups', fields: [name], button: 'Create group' })}
  `;
}

export function invitationPage(view: View, url: string, expiresAt: number): Page {
  return {
    title: 'Invitation link',
    body: html`
      <p>Anyone who has this link and logs in can join, until ${time(expiresAt)}. It ends early when you make a new
        one or remove a member.</p>
      <pre id="invitation">${url}</pre>
      <p>${link(view, '/account#groups', 'Back to your groups')}</p>
    `,
  };
}

export function joinPage(view: View, name: string, code: string): Page {
  return {
    title: `Join the group ${quoted(name)}?`,
    body: html`
      <p>Its owner will see your userID, and you get access to what is shared with the group.</p>
      ${form(view, { action: '/account/join', hidden: { code }, button: 'Join' })}
    `,
  };
}
