import { existsSync } from 'node:fs';
import { join } from 'node:path';
import fastifyStatic from '@fastify/static';
import Type from 'typebox';
import Value from 'typebox/value';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { SetupError } from '../../config/error.js';
import { DEFAULT_TITLE, type Config } from '../../config/schema.js';
import { VERSION } from '../../config/version.js';
import type { Documents } from '../../database/documents.js';
import type { Clock } from '../../database/tables.js';
import { clientNetwork } from '../../outbound/addresses.js';
import { rateLimit } from '../../fairness/rate-limit.js';
import { badRequest } from '../../errors.js';
import { OPEN_PAGE, PUBLIC, PUBLIC_PAGE, type App } from '../route.js';
import type { Site } from '../../config/site.js';
import { nameOf, type Identity, type User } from '../../identity/identity.js';
import { HAND_OVER_COOKIE, HAND_OVER_SECONDS, mayStartByItself, type HandOver } from '../../search/hand-over.js';
import { randomSecret } from '../../crypto/secrets.js';
import { html, Markup } from '../../xml/markup.js';

interface FrontendParts {
  config: Config;
  site: Site;
  catalogue: Catalogue;
  handOvers: Documents<HandOver>;
  now: Clock;
}

const SCRIPT = 'fcs-sru-aggregator-ui.js';
const STYLES = ['vendor/bootstrap.css', 'fcs-sru-aggregator-ui.css'];

export function requireFrontend(directory: string): void {
  if (existsSync(join(directory, SCRIPT))) return;
  throw new SetupError(
    `frontend.directory: ${directory} has no ${SCRIPT}. Name the folder of the built frontend, often "webapp".`,
  );
}

const matomoFile = ({ url }: { url: string }, name: string): string => `${url.replace(/\/$/, '')}/${name}`;

function page({ config, site }: FrontendParts, user: User | undefined, nonce: string): Markup {
  const { title, matomo } = config.frontend;
  const settings = {
    DEPLOY_PATH: site.path('/'),
    API_URL: site.path('/rest/'),
    SERVER_VERSION_STRING: VERSION,
    VALIDATOR_URL: config.frontend.validatorUrl,
    SHOW_SEARCH_RESULT_LINK: config.frontend.showResultLink,
    AUTH_ENABLED: Boolean(config.login.saml ?? config.login.shibboleth),
    AUTH_USERNAME: user ? nameOf(user) : null,
    WEBLICHT_ENABLED: config.weblicht !== undefined,
    APP_TITLE: title,
    // The frontend has a longer default of its own for the browser's tab.
    APP_TITLE_HEAD: title === DEFAULT_TITLE ? undefined : title,
    // Unlike the Java backend, we never tell Matomo who the user is.
    MATOMO_TRACKING_PARAMS: matomo
      ? {
          srcUrl: matomoFile(matomo, 'matomo.js'),
          trackerUrl: matomoFile(matomo, 'matomo.php'),
          siteId: matomo.siteId,
          domains: matomo.domains,
        }
      : null,
  };
  // Without a "<", no name can end the script.
  const json = new Markup(JSON.stringify(settings).replaceAll('<', '\\u003c'));
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<link rel="icon" href="${site.path('/r/assets/icon-services-fcs.png')}">
${STYLES.map((style) => html`<link rel="stylesheet" href="${site.path(`/r/${style}`)}">`)}
<script nonce="${nonce}">window.MyAggregator = ${json}; window._paq = [];</script>
<script type="module" src="${site.path(`/r/${SCRIPT}`)}"></script>
</head>
<body>
<noscript><p>This page needs JavaScript. <a href="${site.path('/search')}">The plain search page</a> does not.</p></noscript>
<div id="root"></div>
</body>
</html>`;
}

/** The frontend runs a search by itself if its address has `mode=search`. Gives the address without, where it must not. */
function withoutAutomaticStart(
  { site, catalogue }: FrontendParts,
  identity: Identity,
  address: string,
): string | undefined {
  const { pathname, searchParams } = new URL(site.origin + address.replace(/^(?!\/)/, '/'));
  if (!identity.user || !searchParams.has('mode')) return undefined;
  const context = searchParams.has('x-consortia')
    ? undefined
    : parseContext(searchParams.get('x-aggregation-context') ?? '');
  if (catalogue.ready && mayStartByItself(identity, catalogue.snapshot, context)) return undefined;
  searchParams.delete('mode');
  return `${site.origin}${pathname}?${searchParams.toString()}`;
}

/** The official frontend's built files, and a page of ours that starts it. */
export async function frontendRoutes(app: App, parts: FrontendParts, directory: string): Promise<void> {
  requireFrontend(directory);
  await app.register(fastifyStatic, {
    root: directory,
    serve: false,
    dotfiles: 'ignore',
    cacheControl: false,
  });
  app.get(
    '/r/*',
    { config: PUBLIC, schema: { hide: true, params: Type.Object({ '*': Type.String() }) } },
    ({ params }, reply) => reply.header('cache-control', 'public, no-cache').sendFile(params['*']),
  );
  const { matomo } = parts.config.frontend;
  const tracker = matomo ? ` ${new URL(matomo.url).origin}` : '';
  for (const url of ['/', '/about', '/help', '/stats', '/stats/*']) {
    app.get(
      url,
      { config: { ...OPEN_PAGE, embeddable: true }, schema: { hide: true } },
      ({ identity, url: address }, reply) => {
        const waiting = withoutAutomaticStart(parts, identity, address);
        if (waiting) return reply.redirect(waiting, 303);
        const nonce = randomSecret(16);
        const policy = `default-src 'self'; script-src 'self' 'nonce-${nonce}'${tracker}; connect-src 'self'${tracker}; img-src 'self' data:${tracker}; object-src 'none'; base-uri 'none'; frame-ancestors 'none'`;
        return reply
          .header('content-security-policy', policy)
          .type('text/html; charset=utf-8')
          .send(page(parts, identity.user, nonce).source);
      },
    );
  }
}

const upTo = (maxLength: number): Type.TOptional<Type.TString> => Type.Optional(Type.String({ maxLength }));
const Context = Type.Record(Type.String(), Type.Array(Type.String()));
const MAX_HAND_OVER_BYTES = 512 * 1024;

function parseContext(json: string): HandOver['context'] {
  try {
    const context: unknown = JSON.parse(json);
    return Value.Check(Context, context) ? context : undefined;
  } catch {
    return undefined;
  }
}

function readContext(json: string | undefined): HandOver['context'] {
  if (json === undefined) return undefined;
  const context = parseContext(json);
  if (context) return context;
  throw badRequest(
    'x-aggregation-context must be a JSON object that gives a list of pids for each endpoint URL.',
  );
}

/** Other sites post a search here. The redirect is a GET, which unlike their post brings the login cookie. */
export function handOverRoute(app: App, { config, site, handOvers, now }: FrontendParts): void {
  const HandedOver = Type.Object({
    query: upTo(config.limits.queryLength),
    mode: upTo(100),
    'x-aggregation-context': Type.Optional(Type.String()),
    'x-consortia': upTo(2000),
  });
  const count = rateLimit('searches', config.limits.searchesPerMinute, now);
  app.post(
    '/',
    {
      config: PUBLIC_PAGE,
      bodyLimit: MAX_HAND_OVER_BYTES,
      schema: { summary: 'Hand a search over', tags: ['search'], body: HandedOver },
    },
    async ({ body, ip, identity }, reply) => {
      count(clientNetwork(ip));
      const { query, mode, 'x-consortia': consortia } = body;
      const id = randomSecret();
      await handOvers.put(
        id,
        {
          query,
          mode,
          consortia,
          context: readContext(body['x-aggregation-context']),
        },
        identity.caller,
      );
      reply.setCookie(site.cookieName(HAND_OVER_COOKIE), id, { ...site.cookie, maxAge: HAND_OVER_SECONDS });
      return reply.redirect(site.path(config.frontend.directory ? '/' : '/?handedOver=true'), 303);
    },
  );
}
