import { existsSync, realpathSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import fastifyStatic from '@fastify/static';
import Type from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { DEFAULT_TITLE, type Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { VERSION } from '../../config/version.js';
import { randomSecret } from '../../crypto/secrets.js';
import { SetupError } from '../../errors.js';
import { nameOf, type Identity, type User } from '../../identity/identity.js';
import { mayAutoStart } from '../../search/hand-over.js';
import { html, Markup } from '../../xml/markup.js';
import { OPEN_PAGE, PUBLIC, type App } from '../route.js';
import { parseContext } from './hand-over.js';

interface FrontendParts {
  config: Config;
  site: Site;
  catalogue: Catalogue;
}

const SCRIPT = 'fcs-sru-aggregator-ui.js';
const STYLES = ['vendor/bootstrap.css', 'fcs-sru-aggregator-ui.css'];
/** Only these types are served, since the folder may also hold the keys, the database or the configuration. */
const WEB_FILE =
  /\.(m?js|css|map|html?|txt|pdf|png|jpe?g|gif|svg|ico|webp|avif|woff2?|ttf|otf|eot|webmanifest)$/i;

/** Whether the path, with all symbolic links followed, leads to a web file in the folder that is not hidden. */
function isWebFileIn(directory: string, path: string): boolean {
  try {
    const target = relative(realpathSync(directory), realpathSync(join(directory, path)));
    return WEB_FILE.test(target) && !target.split(sep).some((name) => name.startsWith('.'));
  } catch {
    return false;
  }
}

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
  // Every "<" is escaped, so that a value such as a user's name cannot close the script element.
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
${settings.AUTH_ENABLED && html`<nav class="container small text-end py-1" aria-label="Account"><a href="${site.path('/account')}">Your account, tokens and login help</a></nav>`}
<div id="root"></div>
</body>
</html>`;
}

/**
 * The frontend starts a search by itself if its URL has `mode=search`. If this search must wait for a click,
 * returns the URL without `mode`, and otherwise undefined.
 */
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
  if (catalogue.ready && mayAutoStart(identity, catalogue.snapshot, context)) return undefined;
  searchParams.delete('mode');
  return `${site.origin}${pathname}?${searchParams.toString()}`;
}

/** Serves the official frontend's built files, and our own HTML page that loads them. */
export async function frontendRoutes(app: App, parts: FrontendParts, directory: string): Promise<void> {
  requireFrontend(directory);
  await app.register(fastifyStatic, {
    root: directory,
    serve: false,
    dotfiles: 'ignore',
    allowedPath: (path) => WEB_FILE.test(path) && isWebFileIn(directory, path),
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
        const manualStartUrl = withoutAutomaticStart(parts, identity, address);
        if (manualStartUrl) return reply.redirect(manualStartUrl, 303);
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
