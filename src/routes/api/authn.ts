import Type, { type Static } from 'typebox';
import type { Identity } from '../../identity/identity.js';
import { each, Flag, OptionalText, orNull, Text, TextOrNull, Texts, Time } from '../../views/json.js';
import type { LoginParts } from '../login/begin-and-finish.js';
import { logOut, LOGS_OUT } from '../login/logout.js';
import { NO_CONTENT } from '../replies.js';
import type { App } from '../route.js';
import { Scopes } from './tokens.js';

const LoginStatus = Type.Object(
  {
    okay: Flag,
    authenticated: Flag,
    type: Text,
    user: orNull(
      Type.Object({ ...each(['userID', 'userIDSource', 'displayName'], TextOrNull), provider: Text }),
    ),
    credential: OptionalText,
    scopes: Type.Optional(Scopes),
    permissions: Type.Optional(Texts),
    endsAt: Type.Optional(Time),
  },
  { title: 'LoginStatus' },
);
const RenewedLogin = Type.Object({ ...LoginStatus.properties, token: Text }, { title: 'RenewedLogin' });

function statusOf({
  user,
  credential,
  scopes,
  permissions,
  sessionEndsAt,
}: Identity): Static<typeof LoginStatus> {
  const status = { okay: true, authenticated: user !== undefined, type: 'status' };
  if (!user) return { ...status, user: null };
  const { userID = null, userIDSource = null, displayName = null, provider } = user;
  const endsAt = sessionEndsAt ? new Date(sessionEndsAt).toISOString() : undefined;
  return {
    ...status,
    user: { userID, userIDSource, displayName, provider },
    credential,
    scopes: [...scopes],
    permissions: [...permissions],
    endsAt,
  };
}

export function authnRoutes(app: App, parts: LoginParts): void {
  const tags = ['login'];

  app.get(
    '/api/authn/status',
    {
      config: { access: { who: 'anyone', reportsOnly: true }, example: {} },
      schema: { summary: 'Who the credential stands for', tags, response: { 200: LoginStatus } },
    },
    (request) => statusOf(request.identity),
  );

  app.post(
    '/api/authn/login',
    {
      config: { access: { who: 'session' } },
      schema: {
        summary: 'Exchange a live session for a fresh bearer token',
        tags,
        response: { 200: RenewedLogin },
      },
    },
    async (request, reply) => {
      const token = (await request.renewSession?.()) ?? '';
      return reply.header('authorization', `Bearer ${token}`).send({ ...statusOf(request.identity), token });
    },
  );

  app.post(
    '/api/authn/logout',
    {
      config: LOGS_OUT,
      schema: { summary: "End the account's sessions on every device", tags, response: NO_CONTENT },
    },
    async (request, reply) => {
      await logOut(parts, request, reply);
      return reply.code(204).send();
    },
  );
}
