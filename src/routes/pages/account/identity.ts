import { providerName, type Provider } from '../../../identity/federation/provider.js';
import type { Identity, User } from '../../../identity/identity.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { table, time, type View } from '../layout.js';

function supportLink(address: string | undefined): Content {
  return address && html`<a href="mailto:${encodeURIComponent(address).replace('%40', '@')}">${address}</a>`;
}

export function identitySection(
  { config }: View,
  identity: Identity,
  user: User,
  provider: Provider | undefined,
): Markup {
  const released = Object.entries(user.attributes).map(([name, values = []]) => [
    name,
    values.map((value) => html`<code>${value}</code><br>`),
  ]);
  const dropped = user.dropped.map(({ attribute, value, reason }) => [
    attribute,
    html`<code>${value}</code>`,
    reason,
  ]);
  const support = supportLink(provider?.support);
  return html`<h2>Your login</h2>
${!user.userID && html`<p class="notice warning">Your institution released no identifier that can be used. Open resources, and those that only ask for a login, are open to you. Resources that need a personal identifier stay closed, and so do tokens, groups and saved results. Ask ${support ?? "your institution's help desk"} to release one of ${config.login.userIDAttributes.join(', ')} to this service.</p>`}
${user.userIDSource === 'mail' && html`<p class="notice">Your userID is a mail address, which your institution cannot vouch for. You can search, make tokens and accept invitations, but not own groups or saved results.</p>`}
<dl class="facts">
<dt>userID that endpoints see</dt><dd>${user.userID ? html`<code id="user-id">${user.userID}</code>, from ${user.userIDSource}. Only resources that ask for a personal identifier get it.` : 'none'}</dd>
<dt>Institution</dt><dd>${provider && html`${providerName(provider)}<br>`}<code>${user.provider}</code></dd>
<dt>Its support contact</dt><dd>${support ?? 'not in its metadata'}</dd>
<dt>Permissions</dt><dd>${[...identity.permissions].join(', ') || 'none'}</dd>
<dt>Session ends</dt><dd>after ${config.login.idleMinutes} idle minutes, at the latest ${time(identity.sessionEndsAt)}</dd>
</dl>
<h3>What your institution released</h3>
${table('Released attributes', ['Attribute', 'Values'], released, 'Nothing that could be used.')}
<h3>What was dropped</h3>
${table('Dropped attributes', ['Attribute', 'Value', 'Why'], dropped, 'Nothing.')}`;
}

export function ownDataSection({ site }: View): Markup {
  return html`<h2>Your data</h2>
<p><a href="${site.path('/api/account')}">Export all your data</a> as JSON.</p>
<details><summary>Delete all your data</summary>
<p>This deletes your tokens, consents, groups, memberships and saved results, and logs you out everywhere. What you published for good stays, without your name or your restricted hits. What a centre registered in your name stays too.</p>
<form class="fields" method="post" action="${site.path('/account/delete')}"><label class="inline"><input type="checkbox" required> I know that this cannot be undone</label><button>Delete my data</button></form>
</details>`;
}
