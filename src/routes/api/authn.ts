import type { FastifyReply, FastifyRequest } from 'fastify';
import Type, { type Static } from 'typebox';
import type { Config } from '../../config/schema.js';
import type { Clock } from '../../database/tables.js';
import { isCrossSite } from '../plugins/cross-site.js';
import { Refusal } from '../../errors.js';
import { OPEN_PAGE, PUBLIC_PAGE, type App } from '../route.js';
import type { Site } from '../../config/site.js';
import type { Accounts } from '../../identity/accounts.js';
import type { Federation } from '../../identity/federation/federation.js';
import type { Identity, User } from '../../identity/identity.js';
import { SESSION_COOKIE, type Sessions } from '../../identity/sessions.js';

declare module 'fastify' {
  interface FastifyRequest {
    identity: Identity;
    /** For a session: makes its next token. */
    renewSession: (() => Promise<string>) | null;
  }
}

export interface LoginParts {
  config: Config;
  site: Site;
  accounts: Accounts;
  sessions: Sessions;
  federation: Federation;
  countLogin: (address: string) => void;
  now: Clock;
}

export const LAST_PROVIDER_COOKIE = 'fcs-provider';

export const LoginQuery = Type.Object({
  entityID: Type.Optional(Type.String({ maxLength: 1024 })),
  redirect: Type.Optional(Type.String()),
  discovered: Type.Optional(Type.String({ description: 'Ours, on the way back from a discovery service' })),
  target: Type.Optional(
    Type.String({ description: 'The name of `redirect` in the SAML request initiation protocol' }),
  ),
});

/** The official frontend's login link carries the page's query string, which belongs on the start page again. */
export function loginTarget(site: Site, query: Static<typeof LoginQuery>): string {
  const kept = Object.entries(query).filter(([name]) => !/^(entityID|SAML.*|RelayState)$/.test(name));
  const search = new URLSearchParams(kept).toString();
  return site.localTarget(query.redirect ?? query.target ?? (search && `?${search}`));
}

export async function finishLogin(
  { site, sessions }: LoginParts,
  reply: FastifyReply,
  { user, limit, target }: { user: User; limit?: number; target: string },
): Promise<FastifyReply> {
  const { account, provider, userIDSource, dropped } = user;
  // Other reasons may quote a value.
  const undecryptable = dropped.find(({ attribute }) => /^Encrypted(ID|Attribute)$/.test(attribute))?.reason;
  const token = await sessions.start(user, limit);
  reply.log.info(
    {
      audit: 'login',
      account,
      provider,
      userIDSource,
      dropped: dropped.map(({ attribute }) => attribute),
      undecryptable,
    },
    'logged in',
  );
  return reply.setCookie(site.cookieName(SESSION_COOKIE), token, site.cookie).redirect(target, 303);
}

function statusOf({ user, credential, scopes, permissions, sessionEndsAt }: Identity): object {
  const status = { okay: true, authenticated: user !== undefined, type: 'status' };
  if (!user) return { ...status, user: null };
  const { userID = null, userIDSource = null, displayName = null, provider } = user;
  const endsAt = sessionEndsAt && new Date(sessionEndsAt).toISOString();
  return {
    ...status,
    user: { userID, userIDSource, displayName, provider },
    credential,
    scopes,
    permissions: [...permissions],
    endsAt,
  };
}

export function sessionRoutes(app: App, { config, site, accounts }: LoginParts): void {
  const tags = ['login'];

  async function logOut({ identity }: FastifyRequest, reply: FastifyReply): Promise<void> {
    if (!identity.user) return;
    if (identity.credential !== 'session')
      throw new Refusal(403, 'session_required', 'Only a login session can log out.');
    await accounts.endSessions(identity.user.account);
    reply.clearCookie(site.cookieName(SESSION_COOKIE), site.cookie);
    reply.log.info({ audit: 'logout', account: identity.user.account }, 'logged out');
  }

  app.get(
    '/api/authn/status',
    {
      config: { access: { who: 'anyone', reportsOnly: true } },
      schema: { summary: 'Who the credential stands for', tags },
    },
    (request) => statusOf(request.identity),
  );

  app.post(
    '/api/authn/login',
    {
      config: { access: { who: 'session' } },
      schema: { summary: 'Exchange a live session for a fresh bearer token', tags },
    },
    async (request, reply) => {
      const token = await request.renewSession?.();
      return reply.header('authorization', `Bearer ${token}`).send({ ...statusOf(request.identity), token });
    },
  );

  app.post(
    '/api/authn/logout',
    {
      config: { access: { who: 'anyone' } },
      schema: { summary: "End the account's sessions on every device", tags },
    },
    async (request, reply) => {
      await logOut(request, reply);
      return reply.code(204).send();
    },
  );

  app.route({
    method: ['GET', 'POST'],
    url: '/logout',
    exposeHeadRoute: false,
    config: OPEN_PAGE,
    schema: { summary: 'Log out on every device', tags, querystring: Type.Pick(LoginQuery, ['redirect']) },
    async handler(request, reply) {
      // A link on another site leads to the button, and logs nobody out.
      if (isCrossSite(request.headers, site.origin))
        return reply.redirect(site.path(request.identity.user ? '/account' : '/'), 303);
      await logOut(request, reply);
      const target = site.localTarget(request.query.redirect);
      const handler = config.login.shibboleth?.handlerUrl;
      return reply.redirect(
        handler ? `${handler}/Logout?return=${encodeURIComponent(site.origin + target)}` : target,
        303,
      );
    },
  });

  // The Java backend takes a login by POST too.
  app.post('/login', { config: PUBLIC_PAGE, schema: { hide: true } }, (request, reply) =>
    reply.redirect(site.path('/login') + new URL(request.url, site.origin).search, 303),
  );
  if (!config.login.saml && !config.login.shibboleth) {
    app.get('/login', { config: PUBLIC_PAGE, schema: { hide: true } }, () => {
      throw new Refusal(404, 'no_login', 'This service offers no login: its configuration has no `login`.');
    });
  }
}
