import type { FastifyReply, FastifyRequest } from 'fastify';
import Type from 'typebox';
import { HttpError } from '../../errors.js';
import { SESSION_COOKIE } from '../../identity/sessions.js';
import { asPage, sayOnNextPage } from '../pages/show.js';
import { isCrossSite } from '../plugins/cross-site.js';
import { REDIRECT } from '../replies.js';
import { type App } from '../route.js';
import { LoginQuery, type LoginParts } from './begin-and-finish.js';

export const LOGS_OUT = { access: { who: 'anyone', inHandler: { refusesTokens: true } } } as const;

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
    config: asPage(LOGS_OUT),
    schema: {
      summary: 'Log out on every device',
      tags: ['login'],
      querystring: Type.Pick(LoginQuery, ['redirect']),
      response: REDIRECT,
    },
    async handler(request, reply) {
      // A link on another site must not log anyone out, so it leads to a page with the logout button instead.
      if (isCrossSite(request.headers, site.origin))
        return reply.redirect(site.path(request.identity.user ? '/account' : '/'), 303);
      await logOut(parts, request, reply);
      // The official frontend shows no notices, so the button of our pages leads to our own search page.
      const isOurButton = 'shownTo' in (request.body as object);
      if (isOurButton)
        sayOnNextPage(parts, reply, 'You are logged out. That ended every session of yours, on all devices.');
      const target = isOurButton ? site.path('/search') : site.localTarget(request.query.redirect);
      const handler = config.login.shibboleth?.handlerUrl;
      return reply.redirect(
        handler ? `${handler}/Logout?return=${encodeURIComponent(site.origin + target)}` : target,
        303,
      );
    },
  });
}
