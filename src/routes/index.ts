// eslint-disable-next-line no-restricted-imports -- only the type, since this file hands every part on
import type { Parts } from '../parts.js';
import { accountRoutes } from './api/account.js';
import { authnRoutes } from './api/authn.js';
import { groupRoutes } from './api/groups.js';
import { hitRoutes } from './api/hits.js';
import { licenceRequestRoutes } from './api/licence-requests.js';
import { licenceRoutes } from './api/licences.js';
import { savedRoutes } from './api/saved.js';
import { tokenRoutes } from './api/tokens.js';
import { healthRoutes } from './health.js';
import { jwksRoutes } from './jwks.js';
import { otherLoginRoutes } from './login/begin-and-finish.js';
import { chooserRoute } from './login/choose.js';
import { logoutRoute } from './login/logout.js';
import { samlRoutes } from './login/saml.js';
import { shibbolethRoutes } from './login/shibboleth.js';
import { authorizeRoutes } from './oauth2/authorize.js';
import { OAUTH_METADATA_PATH, oauthMetadataRoute, oauthRoutes } from './oauth2/routes.js';
import { openApiRoutes } from './openapi/routes.js';
import { handleErrors } from './pages/error-page.js';
import { handOverRoute } from './pages/hand-over.js';
import { frontendRoutes } from './pages/official-frontend.js';
import { pageRoutes } from './pages/routes.js';
import { pdpRoutes } from './pdp/routes.js';
import { authenticateRequests } from './plugins/authentication.js';
import { catalogueRoutes } from './rest/catalogue.js';
import { downloadRoutes } from './rest/download.js';
import { searchRoutes } from './rest/search.js';
import { statisticsRoutes } from './rest/statistics.js';
import { versionAndUserRoutes } from './rest/version-and-user.js';
import { type App } from './route.js';
import { gatewayRoutes } from './sru/routes.js';

async function routesBelowPublicUrl(app: App, parts: Parts): Promise<void> {
  const { config, site, samlService } = parts;
  const { saml, shibboleth } = config.login;
  /** Registers routes in a Fastify scope of their own, so that their error handler or plugin affects no others. */
  const scoped = (routes: (scope: App) => void | Promise<void>, prefix = ''): PromiseLike<unknown> =>
    app.register(async (scope: App) => routes(scope), { prefix });

  healthRoutes(app, parts);
  openApiRoutes(app, parts);
  jwksRoutes(app, parts.keys);

  if (saml && samlService) await scoped((scope) => samlRoutes(scope, parts, saml, samlService));
  if (shibboleth) shibbolethRoutes(app, parts, shibboleth);
  otherLoginRoutes(app, parts);
  chooserRoute(app, parts);
  logoutRoute(app, parts);

  authnRoutes(app, parts);
  tokenRoutes(app, parts.grants);
  groupRoutes(app, parts);
  hitRoutes(app, parts);
  savedRoutes(app, parts);
  accountRoutes(app, parts);
  licenceRoutes(app, parts);
  licenceRequestRoutes(app, parts);

  oauthMetadataRoute(app, site);
  authorizeRoutes(app, parts);
  await scoped((scope) => oauthRoutes(scope, parts));
  await scoped((scope) => pdpRoutes(scope, parts), '/pdp');

  catalogueRoutes(app, parts);
  statisticsRoutes(app, parts);
  versionAndUserRoutes(app);
  searchRoutes(app, parts);
  downloadRoutes(app, parts);
  await scoped((scope) => gatewayRoutes(scope, parts));

  handOverRoute(app, parts);
  await pageRoutes(app, parts);
  if (config.frontend.directory) await frontendRoutes(app, parts, config.frontend.directory);
}

/** Registers every route of the service. */
export async function registerRoutes(app: App, parts: Parts): Promise<void> {
  const { site } = parts;
  authenticateRequests(app, parts);
  handleErrors(app, parts);
  await app.register((scope: App) => routesBelowPublicUrl(scope, parts), { prefix: site.prefix });
  if (!site.prefix) return;
  // These routes also answer outside the path prefix. Health checks should not need to know the prefix, some JWKS
  // clients drop it, and RFC 8414 puts it after the well-known path.
  healthRoutes(app, parts);
  jwksRoutes(app, parts.keys);
  oauthMetadataRoute(app, site, OAUTH_METADATA_PATH + site.prefix);
}
