import { createHash } from 'node:crypto';
import { basic, formOf } from './client.js';

export const PORTAL = {
  id: 'portal',
  name: 'Example Portal',
  secret: 'portal-secret-0123456789',
  redirectUris: ['https://portal.example/back'],
  scopes: ['search', 'read', 'write'],
  grants: ['authorization_code', 'refresh_token', 'client_credentials'],
};
export const CENTRE = { id: 'centre', secret: 'centre-secret-0123456789' };
export const ALL_SCOPES = ['search', 'read', 'write', 'delete', 'publish'];

export const code_verifier = 'v'.repeat(50);
export const ASK = {
  response_type: 'code',
  client_id: PORTAL.id,
  redirect_uri: PORTAL.redirectUris[0],
  scope: 'search',
  state: 'xyz',
  code_challenge: createHash('sha256').update(code_verifier).digest('base64url'),
  code_challenge_method: 'S256',
};

export const authorizePath = (more) => `oauth2/authorize?${formOf({ ...ASK, ...more })}`;

export async function newCode(user, more) {
  const { location } = await user.post('oauth2/authorize', { form: { ...ASK, ...more, decision: 'allow' } });
  return new URL(location).searchParams.get('code');
}

export const tokenRequest = (service, form, client = PORTAL) =>
  basic(service, client).post('oauth2/token', { form });

export const redeem = (service, code, more, client) =>
  tokenRequest(
    service,
    { grant_type: 'authorization_code', code, code_verifier, redirect_uri: ASK.redirect_uri, ...more },
    client,
  );

export const oauthTokens = async (user, more) => (await redeem(user.service, await newCode(user, more))).json;
