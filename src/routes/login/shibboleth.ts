import type { ShibbolethConfig } from '../../config/schema.js';
import { loginError } from '../../identity/login-error.js';
import { readHeaders } from '../../identity/shibboleth-headers.js';
import { userFrom, type ScopeRules } from '../../identity/user-id.js';
import { empty } from '../replies.js';
import { PUBLIC_PAGE, type App } from '../route.js';
import { finishLogin, LoginQuery, loginTarget, type LoginParts } from './begin-and-finish.js';

/**
 * The login behind a Shibboleth SP. Only this route reads the SP's headers, and it exchanges them for a session, so
 * the SP need not protect any other path.
 */
export function shibbolethRoutes(app: App, parts: LoginParts, shibboleth: ShibbolethConfig): void {
  const { config, site, federation, countLogin } = parts;

  async function scopeRules(entityID: string, caller: string): Promise<ScopeRules> {
    if (config.login.blockedProviders.includes(entityID)) {
      throw loginError('provider', `This service does not admit ${entityID}.`);
    }
    // The SP filters scoped attributes itself. Metadata is needed only to check that a mail address is not in
    // another institution's domain.
    if (shibboleth.metadata.length === 0) return { isOwn: () => true, isForeign: () => false };
    const provider = await federation.find(entityID, caller);
    if (!provider)
      throw loginError('provider', `The metadata that this service has loaded does not list ${entityID}.`);
    return federation.scopeRules(provider);
  }

  app.get(
    '/login',
    {
      config: PUBLIC_PAGE,
      schema: { summary: 'Begin a login', querystring: LoginQuery, response: empty(302, 303) },
    },
    async (request, reply) => {
      await countLogin(request.ip);
      const target = loginTarget(site, request.query);
      const release = readHeaders(request.headers, shibboleth, config.login.userIDAttributes);
      if (release) {
        request.loginProvider = release.provider;
        const user = userFrom(
          release,
          await scopeRules(release.provider, request.identity.caller),
          config.login.userIDAttributes,
        );
        const expires = Number(request.headers['shib-session-expires']) * 1000;
        return finishLogin(parts, reply, { user, target, limit: expires > 0 ? expires : undefined });
      }
      if ('returned' in request.query) {
        throw loginError(
          'headers',
          'The login proxy sent no session. Allow cookies; operators check ShibUseHeaders.',
        );
      }
      const query = new URLSearchParams({
        target: site.url(`/login?returned=1&redirect=${encodeURIComponent(target)}`),
      });
      if (request.query.entityID) query.set('entityID', request.query.entityID);
      return reply.redirect(`${shibboleth.handlerUrl}/Login?${query.toString()}`);
    },
  );
}
