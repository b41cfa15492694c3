import { randomUUID } from 'node:crypto';
import OAuth2Server from '@node-oauth/oauth2-server';
import type { Clock } from '../clock.js';
import type { ClientConfig, Config, Scope } from '../config/schema.js';
import { HttpError } from '../errors.js';
import { allowedScopes, splitScopes, type AuthorizationRequest } from './authorization-request.js';
import { BearerSecrets, type FoundSecret } from './bearer-secrets.js';
import { DAY_MS } from '../units.js';
import { type Grant, type Grants } from './grants.js';

export interface OAuthParts {
  config: Config;
  grants: Grants;
  secrets: BearerSecrets;
  now: Clock;
}

type Model = OAuth2Server.AuthorizationCodeModel &
  OAuth2Server.RefreshTokenModel &
  OAuth2Server.ClientCredentialsModel;

const CODE_MS = 60_000;

export function issueCode(
  { secrets, now }: OAuthParts,
  grant: Grant,
  { scopes, parameters }: AuthorizationRequest,
): Promise<string> {
  const details = { redirectUri: parameters.redirect_uri, challenge: parameters.code_challenge };
  return secrets.issue('code', {
    grant: grant.id,
    family: randomUUID(),
    scopes,
    expiresAt: now() + CODE_MS,
    details,
  });
}

/** The library's model for one token request of a client that is already authenticated. */
function modelFor(
  { config, grants, secrets, now }: OAuthParts,
  own: ClientConfig,
): Omit<Model, 'saveAuthorizationCode' | 'getAccessToken'> {
  const client = { id: own.id, grants: own.grants };
  /** The code or refresh token that is being exchanged. */
  let parent: { token: string; secret: FoundSecret } | undefined;

  async function redeem(token: string, kind: 'code' | 'refresh'): Promise<FoundSecret | undefined> {
    const secret = await secrets.find(token, [kind]);
    // A refresh token of ours that is no longer stored was spent long ago, so this is a reuse.
    const family = !secret && kind === 'refresh' && secrets.familyOf(token);
    if (family) await secrets.revoke({ family });
    if (secret?.client !== own.id) return undefined;
    parent = { token, secret };
    return secret.spent && !(await spend()) ? undefined : secret;
  }

  /**
   * Marks the code or refresh token as used. A second use means that someone has a copy, so the whole family is revoked
   * (RFC 9700 4.14.2).
   */
  async function spend(): Promise<boolean> {
    if (!parent) return false;
    const first = await secrets.spend(parent.secret, now() + config.delegation.defaultDays * DAY_MS);
    if (!first) await secrets.revoke({ family: parent.secret.family });
    return first;
  }

  return {
    getClient: () => Promise.resolve(client),
    getUserFromClient: () => Promise.resolve({}),
    validateScope: (_user, _client, requested) => Promise.resolve(allowedScopes(own, requested ?? [])),
    generateAccessToken: () => Promise.resolve(BearerSecrets.generate('access')),
    generateRefreshToken: () => Promise.resolve(secrets.generateRefresh(parent?.secret.family ?? '')),
    revokeAuthorizationCode: spend,
    revokeToken: spend,

    async getAuthorizationCode(authorizationCode) {
      const secret = await redeem(authorizationCode, 'code');
      if (!secret) return undefined;
      const { scopes: scope, details, expiresAt } = secret;
      const pkce = { codeChallenge: details.challenge, codeChallengeMethod: 'S256' };
      return {
        authorizationCode,
        client,
        user: {},
        scope,
        expiresAt: new Date(expiresAt),
        redirectUri: details.redirectUri ?? '',
        ...pkce,
      };
    },

    async getRefreshToken(refreshToken) {
      const secret = await redeem(refreshToken, 'refresh');
      return secret && { refreshToken, client, user: {}, scope: secret.scopes };
    },

    async saveToken(issued) {
      const token = issued as OAuth2Server.Token;
      const scopes = token.scope as Scope[];
      const { grant, family } = parent?.secret ?? {
        grant: (await grants.authorise(undefined, own, scopes)).id,
        family: randomUUID(),
      };
      await secrets.issue(
        'access',
        { grant, family, scopes, expiresAt: Number(token.accessTokenExpiresAt) },
        token.accessToken,
      );
      const refreshToken = parent && own.grants.includes('refresh_token') ? token.refreshToken : undefined;
      if (parent && refreshToken) {
        // Asking for fewer scopes narrows the access token alone (RFC 6749 6).
        const next = {
          grant,
          family,
          scopes: parent.secret.scopes,
          expiresAt: Number(token.refreshTokenExpiresAt),
        };
        await secrets.issue('refresh', next, refreshToken);
      }
      // A reuse on another node may have revoked the family while these were being written.
      if (parent && !(await secrets.find(parent.token, [parent.secret.kind])))
        await secrets.revoke({ family });
      return { ...token, refreshToken, client, user: {} };
    },
  };
}

/** Answers a token request through the OAuth library. Its errors become `HttpError`s with their OAuth codes. */
export async function exchange(
  parts: OAuthParts,
  client: ClientConfig,
  form: Record<string, string>,
): Promise<unknown> {
  const { accessTokenMinutes, defaultDays } = parts.config.delegation;
  const server = new OAuth2Server({
    model: modelFor(parts, client) as Model,
    accessTokenLifetime: accessTokenMinutes * 60,
    refreshTokenLifetime: (defaultDays * DAY_MS) / 1000,
    // The library would not ask for the secret of a client that sends a code_verifier, so our caller checks it instead.
    requireClientAuthentication: { [form.grant_type ?? '']: false },
    requirePKCE: true,
  });
  const body = {
    ...form,
    client_id: client.id,
    client_secret: undefined,
    scope: splitScopes(form.scope).join(' ') || undefined,
  };
  const headers = { 'content-type': 'application/x-www-form-urlencoded', 'transfer-encoding': 'chunked' };
  const response = new OAuth2Server.Response();
  try {
    await server.token(new OAuth2Server.Request({ method: 'POST', query: {}, headers, body }), response);
    return response.body;
  } catch (error) {
    const { code, name, message, inner } = error as OAuth2Server.OAuthError & { inner?: Error };
    if (code >= 500) throw inner ?? error;
    // The library calls another redirect_uri an invalid request; RFC 6749 5.2 calls it an invalid grant.
    throw new HttpError(400, message.includes('`redirect_uri` is invalid') ? 'invalid_grant' : name, message);
  }
}
