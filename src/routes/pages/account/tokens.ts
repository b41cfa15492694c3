import { SCOPES } from '../../../config/schema.js';
import type { Grant } from '../../../delegation/grants.js';
import { lazily } from '../../../streaming/lazy-text.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { actionButton, checkboxes, table, time, type Page, type View } from '../layout.js';

const KINDS: Record<Grant['kind'], string> = {
  personal: 'personal token',
  application: 'application',
  client: 'client credentials',
};

/** A short id that distinguishes tokens with the same name, such as those from a form that was sent twice. */
const shortId = ({ id }: Pick<Grant, 'id'>): string => id.slice(0, 8);

/** A table of tokens and applications. Each row's Revoke button posts to `<path>/<grant id>/revoke`. */
export function grantTable(grants: Grant[], path: string, withOwner = false): Content {
  const rows = lazily(grants, (grant): Content[] => [
    ...(withOwner ? [grant.owner ?? 'nobody'] : []),
    html`${grant.name}<br><small>${KINDS[grant.kind]}${grant.kind === 'personal' && ` ${shortId(grant)}`}</small>`,
    grant.scopes.join(', '),
    time(grant.issuedAt),
    time(grant.expiresAt),
    time(grant.lastUsedAt),
    actionButton(`${path}/${grant.id}/revoke`, 'Revoke', {}, `Revoke ${grant.name}`),
  ]);
  return table(
    'Tokens and applications',
    [...(withOwner ? ['Owner'] : []), 'Name', 'Scopes', 'Issued', 'Expires', 'Last used', 'Action'],
    rows,
  );
}

export function tokenSection({ site, config }: View, grants: Grant[]): Markup {
  const { enabled, defaultDays, maxDays } = config.delegation;
  const form = html`<form class="fields" method="post" action="${site.path('/account/tokens')}">
<label class="wide">Name of a new token <input name="name" required maxlength="100"></label>
<label>Days <input type="number" name="expiresInDays" min="1" max="${maxDays}" value="${Math.min(defaultDays, maxDays)}"></label>
${checkboxes('Scopes', 'scopes', SCOPES, ['search'])}
<button>Make token</button>
</form>`;
  return html`<h2 id="tokens">Tokens and applications</h2>
<p>A token lets a script or notebook search as you.</p>
${grantTable(grants, site.path('/account/tokens'))}
${enabled ? form : html`<p class="notice">The operator has turned tokens off.</p>`}`;
}

export function newTokenPage(
  { site }: View,
  { id, name, token, expiresAt }: Grant & { token: string },
): Page {
  return {
    title: `Your token "${name}"`,
    body: html`<p class="notice warning">Copy it now: it is shown only this once. Keep it like a password. It works until ${time(expiresAt)}, and your list shows it as ${shortId({ id })}.</p>
<pre id="token">${token}</pre>
<p>Try it:</p>
<pre id="example">curl -H 'Authorization: Bearer ${token}' '${site.url('/sru')}?query=radio'</pre>
<p><a href="${site.path('/account#tokens')}">Back to your account</a></p>`,
  };
}
