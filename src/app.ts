import { setTimeout as sleep } from 'node:timers/promises';
import { groupRoutes } from './routes/api/groups.js';
import { guardRoutes } from './routes/plugins/authentication.js';
import { OAUTH_METADATA_PATH, oauthMetadataRoute, oauthRoutes } from './routes/oauth2/routes.js';
import { pdpRoutes } from './routes/pdp/routes.js';
import { tokenRoutes } from './routes/api/tokens.js';
import type { Config } from './config/schema.js';
import { gatewayRoutes } from './routes/sru/routes.js';
import { PUBLIC, type App } from './routes/route.js';
import { createServer } from './routes/server.js';
import { sessionRoutes } from './routes/api/authn.js';
import { samlRoutes } from './routes/login/saml.js';
import { shibbolethRoutes } from './routes/login/shibboleth.js';
import { runJobs } from './jobs.js';
import { requestFormPage } from './routes/login/request-form-page.js';
import { handleErrors, pageRoutes } from './routes/pages/routes.js';
import { show } from './routes/pages/show.js';
import { buildParts, type Parts, type Surroundings } from './parts.js';
import { catalogueRoutes } from './routes/rest/catalogue.js';
import { downloadRoutes } from './routes/rest/download.js';
import { frontendRoutes, handOverRoute, requireFrontend } from './routes/pages/official-frontend.js';
import { searchRoutes } from './routes/rest/search.js';
import { savedRoutes } from './routes/api/saved.js';
import { keyRoutes } from './routes/jwks.js';

export interface Aggregator {
  /** Built, but not listening. */
  app: App;
  parts: Parts;
  /** Lets running searches finish, and closes everything, all within `withinMs` or at most a second more. */
  close(withinMs?: number): Promise<void>;
}

/** A little longer than the official frontend's time between polls. */
const LAST_POLL_MS = 2000;
const LAST_REQUESTS_MS = 3000;
const LAST_WRITES_MS = 1000;

function healthRoutes(app: App, { databaseHealth, logOutput, federation, catalogue, searches }: Parts): void {
  const tags = ['service'];
  app.get('/healthz', { config: PUBLIC, schema: { summary: 'Whether the process is alive', tags } }, () => ({
    alive: true,
  }));
  app.get(
    '/readyz',
    { config: PUBLIC, schema: { summary: 'Whether it should get requests', tags } },
    async (_request, reply) => {
      const problem = await databaseHealth.problem();
      const needs = {
        database: !problem,
        'login metadata': federation.ready,
        catalogue: catalogue.ready,
        restart: !searches.draining,
      };
      const waitingFor = Object.entries(needs).flatMap(([need, met]) => (met ? [] : need));
      return reply.code(waitingFor.length > 0 ? 503 : 200).send({
        ready: waitingFor.length === 0,
        waitingFor,
        ...(logOutput?.problem && { warnings: ['log'] }),
      });
    },
  );
}

async function registerRoutes(app: App, parts: Parts): Promise<void> {
  const { config, site, samlService } = parts;
  const { saml, shibboleth } = config.login;
  /** For routes with an error shape or a plugin of their own. */
  const scoped = (routes: (scope: App) => void | Promise<void>, prefix = ''): PromiseLike<unknown> =>
    app.register(async (scope: App) => routes(scope), { prefix });

  healthRoutes(app, parts);
  app.get(
    '/openapi.json',
    { config: PUBLIC, schema: { summary: 'This description', tags: ['service'] } },
    () => app.swagger(),
  );
  keyRoutes(app, parts.keys);

  sessionRoutes(app, parts);
  if (saml && samlService)
    await scoped((scope) =>
      samlRoutes(scope, parts, saml, samlService, (reply, provider, fields) =>
        show(parts, reply, () => requestFormPage(provider, fields)),
      ),
    );
  if (shibboleth) shibbolethRoutes(app, parts, shibboleth);

  tokenRoutes(app, parts.grants);
  groupRoutes(app, parts);
  oauthMetadataRoute(app, site);
  await scoped((scope) => oauthRoutes(scope, parts));
  await scoped((scope) => pdpRoutes(scope, parts), '/pdp');
  savedRoutes(app, parts);

  catalogueRoutes(app, parts);
  searchRoutes(app, parts);
  downloadRoutes(app, parts);
  handOverRoute(app, parts);
  await scoped((scope) => gatewayRoutes(scope, parts));
  await pageRoutes(app, parts);
  if (config.frontend.directory) await frontendRoutes(app, parts, config.frontend.directory);
}

/** Builds the service, whose background work begins when it listens. `prepare` sees the server before any route is added. */
export async function buildAggregator(
  config: Config,
  surroundings: Surroundings & { prepare?(app: App): void } = {},
): Promise<Aggregator> {
  if (config.frontend.directory) requireFrontend(config.frontend.directory);
  const closing = new AbortController();
  const parts = await buildParts(config, surroundings, closing.signal);
  const { site, searches, leases, database } = parts;

  const app = await createServer(config, site, parts.log, parts.slicer);
  surroundings.prepare?.(app);
  guardRoutes(app, parts);
  handleErrors(app, parts);
  await app.register((scope: App) => registerRoutes(scope, parts), { prefix: site.prefix });
  if (site.prefix) {
    // Health checks need not know the path, some JWKS clients drop it, and RFC 8414 puts it last.
    healthRoutes(app, parts);
    keyRoutes(app, parts.keys);
    oauthMetadataRoute(app, site, OAUTH_METADATA_PATH + site.prefix);
  }
  let jobs: Promise<void> | undefined;
  app.addHook('onListen', (done) => {
    jobs = runJobs(parts);
    done();
  });

  async function close(withinMs = 0): Promise<void> {
    const deadline = performance.now() + withinMs;
    const half = (longestMs: number): number =>
      Math.min(longestMs, Math.max(0, deadline - performance.now()) / 2);
    const wasBusy = searches.runs.size > 0;
    await searches.drain(withinMs - Math.min(withinMs / 5, LAST_POLL_MS + LAST_REQUESTS_MS));
    // Those who wait for the results get one more poll, since there may be no other node to ask.
    if (wasBusy) await sleep(half(LAST_POLL_MS));
    const impatience = setTimeout(() => app.server.closeAllConnections(), half(LAST_REQUESTS_MS));
    await app.close();
    clearTimeout(impatience);
    closing.abort();

    // The database may hang, so these are not waited for long.
    const lastWrites = Promise.allSettled([jobs, searches.maintain(), parts.keyChoice.synchronise()])
      .then(() => leases?.releaseAll())
      .catch(() => undefined);
    await Promise.race([
      lastWrites,
      sleep(Math.max(half(LAST_REQUESTS_MS), LAST_WRITES_MS), undefined, { ref: false }),
    ]);
    await Promise.all([parts.http.close(), database.destroy()]);
  }
  let closed: Promise<void> | undefined;
  return { app, parts, close: (withinMs) => (closed ??= close(withinMs)) };
}
