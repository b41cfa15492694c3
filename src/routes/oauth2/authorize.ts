import Type from 'typebox';
import Value from 'typebox/value';
import {
  AuthorizationParameters,
  authorizationResponseUrl,
  readAuthorizationRequest,
} from '../../delegation/authorization-request.js';
import { issueCode, type OAuthParts } from '../../delegation/oauth-server.js';
import { userOf } from '../../identity/identity.js';
import { consentPage } from '../../views/login/consent.js';
import { TOKEN_OWNER } from '../api/tokens.js';
import { asPage, show, type PageParts } from '../pages/show.js';
import { requireAccess } from '../plugins/require-access.js';
import { empty, media } from '../replies.js';
import { OPEN_PAGE, type App } from '../route.js';

const Decision = Type.Object({
  ...AuthorizationParameters.properties,
  decision: Type.Enum(['allow', 'deny']),
});

/** The page where a user lets an application act for them. */
export function authorizeRoutes(app: App, parts: PageParts & OAuthParts): void {
  const { config, grants } = parts;
  const tags = ['OAuth 2'];
  app.get(
    '/oauth2/authorize',
    {
      config: OPEN_PAGE,
      schema: {
        summary: "Ask for the user's consent",
        tags,
        querystring: AuthorizationParameters,
        response: { 200: media('text/html'), ...empty(302, 303) },
      },
    },
    async ({ identity, query }, reply) => {
      const request = readAuthorizationRequest(
        config,
        Value.Clean(AuthorizationParameters, { ...query }) as AuthorizationParameters,
      );
      if (request.error) return reply.redirect(authorizationResponseUrl(config, request, request.error));
      // Access is checked after the request, so that nobody is sent to log in for an invalid request.
      requireAccess(identity, TOKEN_OWNER.access);
      const user = userOf(identity);
      const consent = await grants.consentOf(user, request.client);
      if (consent && request.scopes.every((scope) => consent.scopes.includes(scope))) {
        const renewed = await grants.authorise(user, request.client, request.scopes);
        return reply.redirect(
          authorizationResponseUrl(config, request, { code: await issueCode(parts, renewed, request) }),
        );
      }
      return show(parts, reply, (view) => consentPage(view, user, request));
    },
  );

  app.post(
    '/oauth2/authorize',
    { config: asPage(TOKEN_OWNER), schema: { body: Decision } },
    async ({ identity, body }, reply) => {
      const request = readAuthorizationRequest(config, body);
      const oauthError =
        request.error ??
        (body.decision === 'deny' && { error: 'access_denied', error_description: 'The user declined.' });
      if (oauthError) return reply.redirect(authorizationResponseUrl(config, request, oauthError), 303);
      const grant = await grants.authorise(userOf(identity), request.client, request.scopes);
      return reply.redirect(
        authorizationResponseUrl(config, request, { code: await issueCode(parts, grant, request) }),
        303,
      );
    },
  );
}
