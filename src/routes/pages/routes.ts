import { readFile } from 'node:fs/promises';
import { pathOf } from '../../log/log.js';
import { beginErrorReply } from '../plugins/error-replies.js';
import { Refusal } from '../../errors.js';
import { PUBLIC, type App } from '../route.js';
import { html } from '../../xml/markup.js';
import { accountPages, type AccountParts } from './account/routes.js';
import { loginPages, type LoginPageParts } from '../login/choose.js';
import { savedPages } from './saved/routes.js';
import { searchPages, type SearchPageParts } from './search/routes.js';
import { show, type PageParts } from './show.js';
import { statusPage, type StatusParts } from './status.js';

const ASSETS = {
  'style.css': 'text/css',
  'search.js': 'text/javascript',
  'chooser.js': 'text/javascript',
  'submit.js': 'text/javascript',
};

/** Our one error shape, or for a browser on a page's route the same as a page. */
export function handleErrors(app: App, parts: PageParts): void {
  const { site, config } = parts;
  app.setNotFoundHandler(({ method, url }) => {
    throw new Refusal(404, 'not_found', `There is nothing at ${method} ${pathOf(url)}.`);
  });
  app.setErrorHandler((error, request, reply) => {
    const { status, code, message } = beginErrorReply(error, request, reply);
    const isPage =
      request.routeOptions.config.page ?? (request.is404 && request.headers.accept?.includes('text/html'));
    if (!isPage) return reply.send({ error: code, message, requestId: request.id });
    if (
      code === 'login_required' &&
      request.method === 'GET' &&
      (config.login.saml ?? config.login.shibboleth)
    ) {
      return reply.redirect(`${site.path('/login')}?redirect=${encodeURIComponent(request.url)}`, 303);
    }
    const isLogin = code.startsWith('login_');
    return show(parts, reply, () => ({
      title:
        status === 404 ? 'Not found' : isLogin && status !== 401 ? 'The login failed' : 'That did not work',
      body: html`<p class="notice problem">${message}</p>
<p>If you ask for help, give this reference: <code id="reference">${request.id}</code></p>
<p class="actions">${isLogin && html`<a href="${site.path('/login')}">Log in again</a>`}<a href="${site.path('/')}">Go to the search</a></p>`,
    }));
  });
}

export async function pageRoutes(
  app: App,
  parts: SearchPageParts & AccountParts & LoginPageParts & StatusParts,
): Promise<void> {
  for (const [name, type] of Object.entries(ASSETS)) {
    const content = await readFile(new URL(`browser/${name}`, import.meta.url), 'utf8');
    app.get(`/assets/${name}`, { config: PUBLIC }, (_request, reply) =>
      reply.header('cache-control', 'public, max-age=600').type(`${type}; charset=utf-8`).send(content),
    );
  }
  app.get('/status', { config: { access: { who: 'anyone' }, page: true } }, async (_request, reply) => {
    const page = await statusPage(parts);
    return show(parts, reply, () => page);
  });
  searchPages(app, parts);
  loginPages(app, parts);
  accountPages(app, parts);
  savedPages(app, parts);
}
