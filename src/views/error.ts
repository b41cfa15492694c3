import type { HttpError } from '../errors.js';
import { notice } from './components/notice.js';
import { link, loginLink } from './components/text.js';
import { html } from './html.js';
import type { Page, View } from './page.js';

/** `search` is the route of the filled-in form from whose results the user comes. */
export function errorPage(
  view: View,
  { status, code, message }: HttpError,
  reference: string,
  search?: string,
): Page {
  const isLogin = code.startsWith('login_');
  return {
    title:
      status === 404 ? 'Not found' : isLogin && status !== 401 ? 'The login failed' : 'That did not work',
    body: html`
      ${notice('problem', message)}
      <p>If you ask for help, give this reference: <code id="reference">${reference}</code></p>
      <p class="actions">
        ${isLogin && (search ? loginLink(view, 'Log in again') : link(view, '/login', 'Log in again'))}
        ${link(view, search ?? '/', 'Go to the search')}
      </p>
    `,
  };
}
