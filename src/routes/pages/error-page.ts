import { HttpError } from '../../errors.js';
import { clientNetwork } from '../../fairness/client-network.js';
import type { Logins } from '../../health/logins.js';
import { pathOf } from '../../log/log.js';
import { errorPage } from '../../views/error.js';
import { beginErrorReply } from '../plugins/error-replies.js';
import type { App } from '../route.js';
import { searchFieldsOf, show, type PageParts } from './show.js';

/** Installs the default error handlers. An error is sent as JSON, or as an HTML page if the route is a page. */
export function handleErrors(app: App, parts: PageParts & { logins: Logins }): void {
  const { site, config } = parts;
  app.setNotFoundHandler(({ method, url }) => {
    throw new HttpError(404, 'not_found', `There is nothing at ${method} ${pathOf(url)}.`);
  });
  app.setErrorHandler((error, request, reply) => {
    const httpError = beginErrorReply(error, request, reply);
    const { code, message } = httpError;
    if (request.loginProvider) parts.logins.refused(request.loginProvider, code, clientNetwork(request.ip));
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
    request.refusal = undefined;
    const fields = searchFieldsOf(request).toString();
    const search = fields ? `/search?${fields}` : undefined;
    return show(
      parts,
      reply,
      (view) => errorPage(view, httpError, request.id, search),
      search && site.path(search),
    );
  });
}
