import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Clock } from '../../clock.js';
import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import type { Credentials } from '../../delegation/credentials.js';
import { badRequest, HttpError } from '../../errors.js';
import { anonymous, type Identity } from '../../identity/identity.js';
import { SESSION_COOKIE, type Sessions } from '../../identity/sessions.js';
import type { Access, App } from '../route.js';
import { clientNetwork } from '../../fairness/client-network.js';
import { isCrossSite, mayBeForeignLink } from './cross-site.js';
import { invalidToken, requireAccess, requireSameLogin } from './require-access.js';

declare module 'fastify' {
  interface FastifyRequest {
    identity: Identity;
    /** Whether the request has passed its route's access rule. */
    isAuthorised: boolean;
    /** Issues a fresh token for the request's session. It is null if the request has no session. */
    renewSession: (() => Promise<string>) | null;
  }
}

export interface AuthenticationParts {
  config: Config;
  site: Site;
  sessions: Sessions;
  credentials: Credentials;
  now: Clock;
}

/** A session cookie of this age is renewed on its next use, so that an active session does not reach the idle limit. */
const RENEW_AFTER_MS = 30_000;

function bearerToken({ headers, query, body }: FastifyRequest, { parameter }: Access): string | undefined {
  // Other schemes are ignored. They may be meant for a proxy, such as one that protects a test site with a password.
  const inHeader = /^Bearer(?:\s+|$)(.*)/i.exec(headers.authorization ?? '')?.[1];
  const inParameters = [query, body].map(
    (values) => parameter && (values as Record<string, unknown> | null)?.[parameter],
  );
  const [token, ...others] = [inHeader, ...inParameters].filter((given) => given !== undefined);
  if (others.some((other) => other !== token) || (token !== undefined && typeof token !== 'string')) {
    throw badRequest('The request has more than one token. Send one.');
  }
  return token?.trim();
}

/**
 * Sets `request.identity` and checks each route's `config.access`. A route without an access rule makes the service
 * fail at startup.
 */
export function authenticateRequests(
  app: App,
  { config, site, sessions, credentials, now }: AuthenticationParts,
): void {
  const cookie = site.cookieName(SESSION_COOKIE);
  const trustedOrigins = config.cors.credentials
    ? config.cors.origins.map((origin) => new URL(origin).origin)
    : [];

  async function useSession(
    request: FastifyRequest,
    token: string,
  ): Promise<{ issuedAt: number } | undefined> {
    const checkedAt = performance.now();
    const session = await sessions.open(token);
    if (!session) return undefined;
    request.identity = await credentials.ofSession(session, checkedAt);
    request.renewSession = () => session.renewed();
    return session;
  }

  async function useBearer(request: FastifyRequest, token: string): Promise<boolean> {
    if (await useSession(request, token)) return true;
    const found = await credentials.ofAccessToken(token);
    if (found) request.identity = found.identity;
    return found !== undefined;
  }

  async function useCookie(request: FastifyRequest, reply: FastifyReply, access: Access): Promise<void> {
    const isRead = ['GET', 'HEAD'].includes(request.method);
    if (isRead && access.searchesOnGet && mayBeForeignLink(request.headers, site.origin, trustedOrigins))
      return;
    const token = request.cookies[cookie];
    const session = token ? await useSession(request, token) : undefined;
    if (!session) return;
    // The official frontend sends no CSRF token, so this relies on the Origin, Referer and Sec-Fetch-Site headers.
    if (!isRead && isCrossSite(request.headers, site.origin, trustedOrigins)) {
      throw new HttpError(
        403,
        'cross_site',
        'Another site tried to make a change with your login, which is refused.',
      );
    }
    if (now() - session.issuedAt >= RENEW_AFTER_MS)
      reply.setCookie(cookie, (await request.renewSession?.()) ?? '', site.cookie);
  }

  app.decorateRequest('identity', null as never);
  app.decorateRequest('isAuthorised', false);
  app.decorateRequest('renewSession', null);
  app.addHook('onRoute', ({ method, url, config: routeConfig }) => {
    if (!routeConfig?.access) throw new Error(`${String(method)} ${url} declares no access rule`);
  });
  app.addHook('preValidation', async (request, reply) => {
    const { access } = request.routeOptions.config;
    request.identity = anonymous(`address ${clientNetwork(request.ip)}`);
    if (!access || access.who === 'public') return;
    const token = bearerToken(request, access);
    if (token === undefined) await useCookie(request, reply, access);
    else if (!(await useBearer(request, token)) && !access.reportsOnly) throw invalidToken();
    if (request.routeOptions.config.page) requireSameLogin(request);
    requireAccess(request.identity, access);
    request.isAuthorised = true;
  });
}
