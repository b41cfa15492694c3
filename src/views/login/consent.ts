import type { Scope } from '../../config/schema.js';
import type { AuthorizationRequest } from '../../delegation/authorization-request.js';
import type { User } from '../../identity/identity.js';
import { formElement } from '../components/form.js';
import { code } from '../components/text.js';
import { html } from '../html.js';
import type { Page, View } from '../page.js';

const MEANINGS: Record<Scope, string> = {
  search: 'Search as you, restricted corpora included, and read the hits',
  read: 'Read your saved results, your groups and what you keep with connected services',
  write: 'Save and change such things',
  delete: 'Delete them',
  publish: 'Make them public, even for good',
};

export function consentPage(
  view: View,
  user: User,
  { client, scopes, parameters, redirectUri }: AuthorizationRequest,
): Page {
  const name = client.name ?? client.id;
  const answers = html`
    <button class="primary" name="decision" value="allow">Allow</button>
    <button name="decision" value="deny">Deny</button>
  `;
  return {
    title: `Let ${name} act for you?`,
    body: html`
      <p><strong>${name}</strong> will learn your name and your userID, ${code(user.userID)}, and may:</p>
      <ul>${scopes.map((scope) => html`<li>${MEANINGS[scope]} (${code(scope)})</li>`)}</ul>
      <p>Your consent is remembered. You can withdraw it on your account page. Either answer takes you to
        ${code(redirectUri)}.</p>
      ${formElement(view, { action: '/oauth2/authorize', hidden: parameters, isRepeatable: true }, 'actions', answers)}
    `,
  };
}
