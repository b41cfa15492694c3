import { providerName, type Provider } from '../../identity/federation/provider.js';
import { userOf, type Identity, type User } from '../../identity/identity.js';
import { notice } from '../components/notice.js';
import { facts, table } from '../components/table.js';
import { code, time } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';

function supportLink(address: string | undefined): Content {
  return address && html`<a href="mailto:${encodeURIComponent(address).replace('%40', '@')}">${address}</a>`;
}

function identifierNotice({ config }: View, { userID, userIDSource }: User, support: Content): Content {
  const missing = html`Your institution released no identifier that can be used. Open resources, and those that only
    ask for a login, are open to you. Resources that need a personal identifier stay closed, and so do tokens, groups
    and saved results. Ask ${support ?? "your institution's help desk"} to release one of
    ${config.login.userIDAttributes.join(', ')} to this service.`;
  const unvouched = html`Your userID is a mail address, which your institution cannot vouch for. You can search, make
    tokens and accept invitations, but not own groups or saved results.`;
  return userID ? userIDSource === 'mail' && notice('neutral', unvouched) : notice('warning', missing);
}

export function identitySection(view: View, identity: Identity, provider: Provider | undefined): Markup {
  const user = userOf(identity);
  const released = Object.entries(user.attributes).map(([name, values = []]) => [
    name,
    values.map((value) => html`${code(value)}<br>`),
  ]);
  const dropped = user.dropped.map(({ attribute, value, reason }) => [attribute, code(value), reason]);
  const support = supportLink(provider?.support);
  const login = {
    'userID that endpoints see': user.userID
      ? html`<code id="user-id">${user.userID}</code>, from ${user.userIDSource}. Only resources that ask for a
          personal identifier get it.`
      : 'none',
    Institution: [provider && html`${providerName(provider)}<br>`, code(user.provider)],
    'Its support contact': support ?? 'not in its metadata',
    Permissions: [...identity.permissions].join(', ') || 'none',
    'Session ends': html`after ${view.config.login.idleMinutes} idle minutes, at the latest
      ${time(identity.sessionEndsAt)}`,
  };
  return html`
    <h2>Your login</h2>
    ${identifierNotice(view, user, support)}
    ${facts(login)}
    <h3>What your institution released</h3>
    ${table('Released attributes', ['Attribute', 'Values'], released, 'Nothing that could be used.')}
    <h3>What was dropped</h3>
    ${table('Dropped attributes', ['Attribute', 'Value', 'Why'], dropped, 'Nothing.')}
  `;
}
