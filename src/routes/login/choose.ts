import Type from 'typebox';
import Value from 'typebox/value';
import {
  answerUrl,
  AuthorizationParameters,
  readAuthorizationRequest,
} from '../../delegation/authorization-request.js';
import { issueCode, type OAuthParts } from '../../delegation/oauth-server.js';
import { requireAccess, userOf } from '../plugins/require-access.js';
import { TOKEN_OWNER } from '../api/tokens.js';
import { OPEN_PAGE, PUBLIC_PAGE, type App } from '../route.js';
import type { Federation } from '../../identity/federation/federation.js';
import { LAST_PROVIDER_COOKIE } from '../api/authn.js';
import { asPage, show, type PageParts } from '../pages/show.js';
import { chooserPage } from './chooser-page.js';
import { consentPage } from '../oauth2/consent-page.js';

export interface LoginPageParts extends PageParts, OAuthParts {
  federation: Federation;
}

const Choose = Type.Object({
  q: Type.String({ default: '', maxLength: 200 }),
  redirect: Type.Optional(Type.String()),
});
const Decision = Type.Object({
  ...AuthorizationParameters.properties,
  decision: Type.Enum(['allow', 'deny']),
});
const SHOWN_PROVIDERS = 30;

export function loginPages(app: App, parts: LoginPageParts): void {
  const { config, site, federation, grants } = parts;

  app.get(
    '/login/choose',
    { config: PUBLIC_PAGE, schema: { querystring: Choose } },
    ({ query, cookies }, reply) => {
      const last = federation.known(cookies[site.cookieName(LAST_PROVIDER_COOKIE)]);
      const choice = {
        typed: query.q,
        target: site.localTarget(query.redirect),
        last,
        ...federation.search(query.q, SHOWN_PROVIDERS),
      };
      return show(parts, reply, (view) => chooserPage(view, choice));
    },
  );

  const tags = ['OAuth 2'];
  app.get(
    '/oauth2/authorize',
    {
      config: OPEN_PAGE,
      schema: { summary: "Ask for the user's consent", tags, querystring: AuthorizationParameters },
    },
    async ({ identity, query }, reply) => {
      const request = readAuthorizationRequest(
        config,
        Value.Clean(AuthorizationParameters, { ...query }) as AuthorizationParameters,
      );
      if (request.error) return reply.redirect(answerUrl(config, request, request.error));
      // Only now, so that nobody is sent to log in for a request that is wrong.
      requireAccess(identity, TOKEN_OWNER.access);
      const user = userOf(identity);
      const consent = await grants.consentOf(user, request.client);
      if (consent && request.scopes.every((scope) => consent.scopes.includes(scope))) {
        const renewed = await grants.authorise(user, request.client, request.scopes);
        return reply.redirect(answerUrl(config, request, { code: await issueCode(parts, renewed, request) }));
      }
      return show(parts, reply, (view) => consentPage(view, user, request));
    },
  );

  app.post(
    '/oauth2/authorize',
    { config: asPage(TOKEN_OWNER), schema: { body: Decision } },
    async ({ identity, body }, reply) => {
      const request = readAuthorizationRequest(config, body);
      const refusal =
        request.error ??
        (body.decision === 'deny' && { error: 'access_denied', error_description: 'The user declined.' });
      if (refusal) return reply.redirect(answerUrl(config, request, refusal), 303);
      const grant = await grants.authorise(userOf(identity), request.client, request.scopes);
      return reply.redirect(
        answerUrl(config, request, { code: await issueCode(parts, grant, request) }),
        303,
      );
    },
  );
}
