import type { FastifyReply } from 'fastify';
import Type, { type Static } from 'typebox';
import type { Clock } from '../../clock.js';
import type { Site } from '../../config/site.js';
import { HttpError } from '../../errors.js';
import type { Logins } from '../../health/logins.js';
import type { Accounts } from '../../identity/accounts.js';
import type { Federation } from '../../identity/federation/federation.js';
import type { User } from '../../identity/identity.js';
import { SESSION_COOKIE, type Sessions } from '../../identity/sessions.js';
import type { PageParts } from '../pages/show.js';
import { PUBLIC_PAGE, type App } from '../route.js';

// The steps that are shared by a SAML login and a login behind a Shibboleth SP.

export interface LoginParts extends PageParts {
  accounts: Accounts;
  sessions: Sessions;
  federation: Federation;
  logins: Logins;
  countLogin: (address: string) => Promise<void>;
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

/**
 * The path to return to after the login. The official frontend's login link carries the page's query string, so
 * without an explicit target that query string is put back on the start page.
 */
export function loginTarget(site: Site, query: Static<typeof LoginQuery>): string {
  const kept = Object.entries(query).filter(([name]) => !/^(entityID|SAML.*|RelayState)$/.test(name));
  const search = new URLSearchParams(kept).toString();
  return site.localTarget(query.redirect ?? query.target ?? (search && `?${search}`));
}

/** Starts a session, logs the login, sets the session cookie and redirects to `target`. */
export async function finishLogin(
  { site, sessions, logins }: LoginParts,
  reply: FastifyReply,
  { user, limit, target }: { user: User; limit?: number; target: string },
): Promise<FastifyReply> {
  const { account, provider, userIDSource, dropped } = user;
  // Only the reason for a failed decryption is logged, because other reasons may quote an attribute's value.
  const undecryptable = dropped.find(({ attribute }) => /^Encrypted(ID|Attribute)$/.test(attribute))?.reason;
  const token = await sessions.start(user, limit);
  logins.succeeded(user);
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

/** The `/login` routes that involve no identity provider: the POST, and the error when no login is configured. */
export function otherLoginRoutes(app: App, { config, site }: LoginParts): void {
  // The Java backend takes a login by POST too.
  app.post('/login', { config: PUBLIC_PAGE, schema: { hide: true } }, (request, reply) =>
    reply.redirect(site.path('/login') + new URL(request.url, site.origin).search, 303),
  );
  if (!config.login.saml && !config.login.shibboleth) {
    app.get('/login', { config: PUBLIC_PAGE, schema: { hide: true } }, () => {
      throw new HttpError(404, 'no_login', 'This service offers no login: its configuration has no `login`.');
    });
  }
}
