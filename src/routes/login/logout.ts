import type { FastifyReply, FastifyRequest } from 'fastify';
import Type from 'typebox';
import { HttpError } from '../../errors.js';
import { SESSION_COOKIE } from '../../identity/sessions.js';
import { isCrossSite } from '../plugins/cross-site.js';
import { OPEN_PAGE, type App } from '../route.js';
import { LoginQuery, type LoginParts } from './begin-and-finish.js';

/** Ends the account's sessions on every device. */
export async function logOut(
  { site, accounts }: LoginParts,
  { identity }: FastifyRequest,
  reply: FastifyReply,
): Promise<void> {
  if (!identity.user) return;
  if (identity.credential !== 'session')
    throw new HttpError(403, 'session_required', 'Only a login session can log out.');
  await accounts.endSessions(identity.user.account);
  reply.clearCookie(site.cookieName(SESSION_COOKIE), site.cookie);
  reply.log.info({ audit: 'logout', account: identity.user.account }, 'logged out');
}

export function logoutRoute(app: App, parts: LoginParts): void {
  const { config, site } = parts;

  app.route({
    method: ['GET', 'POST'],
    url: '/logout',
    exposeHeadRoute: false,
    config: OPEN_PAGE,
    schema: {
      summary: 'Log out on every device',
      tags: ['login'],
      querystring: Type.Pick(LoginQuery, ['redirect']),
    },
    async handler(request, reply) {
      // A link on another site must not log anyone out, so it leads to a page with the logout button instead.
      if (isCrossSite(request.headers, site.origin))
        return reply.redirect(site.path(request.identity.user ? '/account' : '/'), 303);
      await logOut(parts, request, reply);
      const target = site.localTarget(request.query.redirect);
      const handler = config.login.shibboleth?.handlerUrl;
      return reply.redirect(
        handler ? `${handler}/Logout?return=${encodeURIComponent(site.origin + target)}` : target,
        303,
      );
    },
  });
}
