import type { Identity } from '../../identity/identity.js';
import type { LoginParts } from '../login/begin-and-finish.js';
import { logOut } from '../login/logout.js';
import type { App } from '../route.js';

function statusOf({ user, credential, scopes, permissions, sessionEndsAt }: Identity): object {
  const status = { okay: true, authenticated: user !== undefined, type: 'status' };
  if (!user) return { ...status, user: null };
  const { userID = null, userIDSource = null, displayName = null, provider } = user;
  const endsAt = sessionEndsAt && new Date(sessionEndsAt).toISOString();
  return {
    ...status,
    user: { userID, userIDSource, displayName, provider },
    credential,
    scopes,
    permissions: [...permissions],
    endsAt,
  };
}

export function authnRoutes(app: App, parts: LoginParts): void {
  const tags = ['login'];

  app.get(
    '/api/authn/status',
    {
      config: { access: { who: 'anyone', reportsOnly: true } },
      schema: { summary: 'Who the credential stands for', tags },
    },
    (request) => statusOf(request.identity),
  );

  app.post(
    '/api/authn/login',
    {
      config: { access: { who: 'session' } },
      schema: { summary: 'Exchange a live session for a fresh bearer token', tags },
    },
    async (request, reply) => {
      const token = await request.renewSession?.();
      return reply.header('authorization', `Bearer ${token}`).send({ ...statusOf(request.identity), token });
    },
  );

  app.post(
    '/api/authn/logout',
    {
      config: { access: { who: 'anyone' } },
      schema: { summary: "End the account's sessions on every device", tags },
    },
    async (request, reply) => {
      await logOut(parts, request, reply);
      return reply.code(204).send();
    },
  );
}
