import { existsSync, realpathSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import fastifyStatic from '@fastify/static';
import Type from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { type Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { randomSecret } from '../../crypto/secrets.js';
import { SetupError } from '../../errors.js';
import { type Identity } from '../../identity/identity.js';
import { mayAutoStart } from '../../search/hand-over.js';
import { FRONTEND_SCRIPT, frontendPage } from '../../views/official-frontend.js';
import { OPEN_PAGE, PUBLIC, type App } from '../route.js';
import { parseContext } from './hand-over.js';

interface FrontendParts {
  config: Config;
  site: Site;
  catalogue: Catalogue;
}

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
  if (existsSync(join(directory, FRONTEND_SCRIPT))) return;
  throw new SetupError(
    `frontend.directory: ${directory} has no ${FRONTEND_SCRIPT}. Name the folder of the built frontend: "webapp" in the Java backend, or "dist/lib" if you built it from its own repository.`,
  );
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
        const policy = [
          "default-src 'self'",
          `script-src 'self' 'nonce-${nonce}'${tracker}`,
          `connect-src 'self'${tracker}`,
          `img-src 'self' data:${tracker}`,
          "object-src 'none'; base-uri 'none'; frame-ancestors 'none'",
        ].join('; ');
        return reply
          .header('content-security-policy', policy)
          .type('text/html; charset=utf-8')
          .send(frontendPage(parts, identity.user, nonce).source);
      },
    );
  }
}
