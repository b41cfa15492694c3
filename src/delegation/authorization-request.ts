import Type, { type Static } from 'typebox';
import type { ClientConfig, Config, Scope } from '../config/schema.js';
import { badRequest } from '../errors.js';
import { requireDelegation } from './grants.js';

const Text = Type.Optional(Type.String({ maxLength: 2000 }));

export const AuthorizationParameters = Type.Object({
  response_type: Text,
  client_id: Text,
  redirect_uri: Text,
  scope: Text,
  state: Text,
  code_challenge: Text,
  code_challenge_method: Text,
});

export type AuthorizationParameters = Static<typeof AuthorizationParameters>;

export interface AuthorizationRequest {
  client: ClientConfig;
  redirectUri: string;
  scopes: Scope[];
  parameters: AuthorizationParameters;
  /** The error to send to the client instead of a code. */
  error?: { error: string; error_description: string };
}

/** Splits a `scope` parameter. OAuth separates scopes with spaces, and DARIAH's clients with commas. */
export function splitScopes(scope: string | undefined): string[] {
  return [...new Set(scope?.match(/[^\s,]+/g))];
}

/** The requested scopes, or undefined unless the client may have them all. Requesting none gives all of its scopes. */
export function allowedScopes(client: ClientConfig, requested: string[]): Scope[] | undefined {
  if (requested.length === 0) return client.scopes;
  return requested.every((scope) => client.scopes.includes(scope as Scope))
    ? (requested as Scope[])
    : undefined;
}

/**
 * Checks a request before anyone is asked to log in or consent. A wrong client or redirect URI is
 * thrown, because the user must then not be sent anywhere (RFC 6749 4.1.2.1).
 */
export function readAuthorizationRequest(
  config: Config,
  parameters: AuthorizationParameters,
): AuthorizationRequest {
  requireDelegation(config);
  const client = config.clients.find(
    ({ id, grants }) => id === parameters.client_id && grants.includes('authorization_code'),
  );
  if (!client)
    throw badRequest('The application that sent you here is not registered with this service (client_id).');
  const redirectUri =
    parameters.redirect_uri ?? (client.redirectUris.length === 1 ? client.redirectUris[0] : undefined);
  if (!redirectUri || !client.redirectUris.includes(redirectUri)) {
    throw badRequest("The application's redirect_uri is not exactly one of those registered for it.");
  }

  const scopes = allowedScopes(client, splitScopes(parameters.scope));
  const request = { client, redirectUri, scopes: scopes ?? [], parameters };
  const refuse = (error: string, error_description: string): AuthorizationRequest => ({
    ...request,
    error: { error, error_description },
  });
  if (parameters.response_type !== 'code')
    return refuse('unsupported_response_type', 'Use response_type=code, with PKCE.');
  if (parameters.code_challenge_method !== 'S256' || !/^[\w-]{43}$/.test(parameters.code_challenge ?? '')) {
    return refuse(
      'invalid_request',
      'PKCE is required: send code_challenge with code_challenge_method=S256.',
    );
  }
  return scopes ? request : refuse('invalid_scope', `This client may ask for: ${client.scopes.join(' ')}.`);
}

/** The redirect URL that carries our response to the client. `iss` guards against mix-up attacks (RFC 9207). */
export function authorizationResponseUrl(
  config: Config,
  { redirectUri, parameters }: AuthorizationRequest,
  answer: Record<string, string>,
): string {
  const query = new URLSearchParams({
    ...answer,
    ...(parameters.state && { state: parameters.state }),
    iss: config.publicUrl,
  });
  return `${redirectUri}${redirectUri.includes('?') ? '&' : '?'}${query.toString()}`;
}
