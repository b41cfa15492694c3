import Type, { type Static } from 'typebox';
import { SCOPES } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import type { Credentials } from '../../delegation/credentials.js';
import { requireDelegation } from '../../delegation/grants.js';
import { exchange, type OAuthParts } from '../../delegation/oauth-server.js';
import { HttpError } from '../../errors.js';
import type { Groups } from '../../permissions/groups.js';
import { ADMIN_PERMISSION } from '../../permissions/roles.js';
import { Count, each, Flag, OptionalText, orNull, Text, Texts } from '../../views/json.js';
import { Scopes } from '../api/tokens.js';
import { authenticate } from '../plugins/basic-authentication.js';
import { OAuthError, oauthErrors } from '../plugins/error-replies.js';
import { PUBLIC, type Access, type App } from '../route.js';

export const OAUTH_METADATA_PATH = '/.well-known/oauth-authorization-server';

const ClientForm = { client_id: Type.Optional(Type.String()), client_secret: Type.Optional(Type.String()) };
const TokenForm = Type.Object({ ...ClientForm, token: Type.String() });
const GrantForm = Type.Object(
  { ...ClientForm, grant_type: Type.String() },
  { additionalProperties: Type.String() },
);

const OAuthMetadata = Type.Object(
  {
    ...each(
      ['issuer', 'authorization_endpoint', 'token_endpoint', 'revocation_endpoint', 'introspection_endpoint'],
      Text,
    ),
    ...each(
      ['scopes_supported', 'response_types_supported', 'response_modes_supported', 'grant_types_supported'],
      Texts,
    ),
    code_challenge_methods_supported: Texts,
    token_endpoint_auth_methods_supported: Texts,
    revocation_endpoint_auth_methods_supported: Texts,
    introspection_endpoint_auth_methods_supported: Texts,
    authorization_response_iss_parameter_supported: Flag,
  },
  { title: 'OAuthMetadata' },
);
const OAuthTokens = Type.Object(
  { ...each(['access_token', 'token_type', 'scope'], Text), refresh_token: OptionalText, expires_in: Count },
  { title: 'OAuthTokens' },
);
const Introspection = Type.Object(
  {
    active: Flag,
    ...each(['token_type', 'iss', 'scope', 'client_id', 'sub', 'username'], OptionalText),
    ...each(['iat', 'exp'], Type.Optional(Count)),
  },
  { title: 'Introspection' },
);
const Principal = Type.Object({
  name: OptionalText,
  attributes: Type.Object({ IDENTITY_PROVIDER: Text, DISPLAY_NAME: OptionalText }),
  adminPrincipal: Flag,
  groups: Texts,
  roles: Texts,
});
const TokenInfo = Type.Object(
  {
    expires_in: Type.Number({ description: 'The time of expiry, in milliseconds since 1970' }),
    principal: orNull(Principal),
    scopes: Scopes,
    audience: Text,
  },
  { title: 'TokenInfo' },
);

const calledBy = (...programs: ('client' | 'resourceServer')[]): { access: Access } => ({
  access: { who: 'public', inHandler: { programs } },
});
const about = (summary: string): { summary: string; tags: string[] } => ({ summary, tags: ['OAuth 2'] });

/** Publishes the authorization server metadata (RFC 8414). */
export function oauthMetadataRoute(app: App, site: Site, path = OAUTH_METADATA_PATH): void {
  const methods = ['client_secret_basic', 'client_secret_post'];
  app.get(
    path,
    {
      config: PUBLIC,
      schema: { ...about('Authorization server metadata'), response: { 200: OAuthMetadata } },
    },
    async (_request, reply) =>
      reply.header('access-control-allow-origin', '*').send({
        issuer: site.publicUrl,
        authorization_endpoint: site.url('/oauth2/authorize'),
        token_endpoint: site.url('/oauth2/token'),
        revocation_endpoint: site.url('/oauth2/revoke'),
        introspection_endpoint: site.url('/oauth2/introspect'),
        scopes_supported: [...SCOPES],
        response_types_supported: ['code'],
        response_modes_supported: ['query'],
        grant_types_supported: ['authorization_code', 'refresh_token', 'client_credentials'],
        code_challenge_methods_supported: ['S256'],
        token_endpoint_auth_methods_supported: [...methods, 'none'],
        revocation_endpoint_auth_methods_supported: [...methods, 'none'],
        introspection_endpoint_auth_methods_supported: methods,
        authorization_response_iss_parameter_supported: true,
      }),
  );
}

/** The OAuth routes that programs call. The one that browsers visit, `/oauth2/authorize`, is in `authorize.ts`. */
export function oauthRoutes(
  app: App,
  parts: OAuthParts & { credentials: Credentials; groups: Groups },
): void {
  const { config, secrets, credentials, groups } = parts;
  app.setErrorHandler(oauthErrors);

  app.post(
    '/oauth2/token',
    {
      config: calledBy('client'),
      schema: {
        ...about('Get tokens'),
        body: GrantForm,
        response: { 200: OAuthTokens, default: OAuthError },
      },
    },
    async ({ headers, body }, reply) => {
      requireDelegation(config);
      const client = authenticate(config.clients, headers.authorization, body);
      return reply
        .header('pragma', 'no-cache')
        .send((await exchange(parts, client, body)) as Static<typeof OAuthTokens>);
    },
  );

  // RFC 7009: an unknown token counts as revoked, and another client's is refused.
  app.post(
    '/oauth2/revoke',
    {
      config: calledBy('client'),
      schema: {
        ...about('Revoke a token'),
        body: TokenForm,
        response: { 200: Type.Object({}), default: OAuthError },
      },
    },
    async ({ headers, body }) => {
      const client = authenticate(config.clients, headers.authorization, body);
      requireDelegation(config);
      const secret = await secrets.find(body.token, ['access', 'refresh']);
      if (secret && secret.client !== client.id)
        throw new HttpError(400, 'invalid_grant', 'The token was issued to another client.');
      if (secret)
        await secrets.revoke(secret.kind === 'refresh' ? { family: secret.family } : { hash: secret.hash });
      return {};
    },
  );

  // RFC 7662: resource servers may ask about any access token, and a client about its own.
  app.post(
    '/oauth2/introspect',
    {
      config: calledBy('resourceServer', 'client'),
      schema: {
        ...about('Introspect a token'),
        body: TokenForm,
        response: { 200: Introspection, default: OAuthError },
      },
    },
    async ({ headers, body }) => {
      const confidential = config.clients.filter(({ secret }) => secret);
      const party = authenticate([...config.resourceServers, ...confidential], headers.authorization, body);
      const { identity, secret } = (await credentials.ofAccessToken(body.token)) ?? {};
      if (!identity || !secret || ('grants' in party && party.id !== secret.client)) return { active: false };
      return {
        active: true,
        token_type: 'Bearer',
        iss: config.publicUrl,
        scope: secret.scopes.join(' '),
        client_id: secret.client ?? undefined,
        sub: identity.user?.userID,
        username: identity.user?.userID,
        iat: Math.floor(secret.issuedAt / 1000),
        exp: Math.floor(secret.expiresAt / 1000),
      };
    },
  );

  const TokenInfoQuery = Type.Object({ access_token: Type.String() });
  app.get(
    '/oauth2/v1/tokeninfo',
    {
      config: calledBy('resourceServer'),
      schema: {
        ...about("A token's user, in DARIAH's form"),
        querystring: TokenInfoQuery,
        response: { 200: TokenInfo, default: OAuthError },
      },
    },
    async ({ headers, query }) => {
      authenticate(config.resourceServers, headers.authorization);
      const found = await credentials.ofAccessToken(query.access_token);
      if (!found)
        throw new HttpError(401, 'invalid_token', 'The token is unknown, has expired or was revoked.');
      const { user, permissions, scopes } = found.identity;
      return {
        // Despite its name, DARIAH's field is the time of expiry in milliseconds.
        expires_in: found.secret.expiresAt,
        principal: user
          ? {
              name: user.userID,
              attributes: { IDENTITY_PROVIDER: user.provider, DISPLAY_NAME: user.displayName },
              adminPrincipal: permissions.has(ADMIN_PERMISSION),
              groups: await groups.idsOf(user),
              roles: [...permissions],
            }
          : null,
        scopes: [...scopes],
        audience: found.secret.client ?? 'personal-token',
      };
    },
  );
}
