import Type from 'typebox';
import { SCOPES } from '../../config/schema.js';
import type { Grants } from '../../delegation/grants.js';
import { userOf } from '../../identity/identity.js';
import { ADMIN_PERMISSION } from '../../permissions/roles.js';
import { Count, orNull, Text, TextOrNull, Time } from '../../views/json.js';
import { NO_CONTENT } from '../replies.js';
import { ById, Line, type App } from '../route.js';

export const TOKEN_OWNER = { access: { who: 'session', userID: 'any' } } as const;
export const ADMINISTRATOR = { access: { who: 'session', permission: ADMIN_PERMISSION } } as const;

export const NewToken = Type.Object({
  name: Line(100),
  scopes: Type.Array(Type.Enum(SCOPES), { minItems: 1, maxItems: 100 }),
  expiresInDays: Type.Optional(Type.Number({ exclusiveMinimum: 0 })),
});

export const Owner = Type.Object({ owner: Line(4000) });

export const Scopes = Type.Array(Type.Enum(SCOPES));
export const Grant = Type.Object(
  {
    id: Text,
    name: Text,
    kind: Type.Enum(['personal', 'application', 'client']),
    client: TextOrNull,
    owner: TextOrNull,
    scopes: Scopes,
    issuedAt: Time,
    expiresAt: Time,
    lastUsedAt: orNull(Time),
  },
  { title: 'Grant' },
);
const MadeToken = Type.Object(
  { ...Grant.properties, token: Type.String({ description: 'Shown only here' }) },
  { title: 'NewToken' },
);
const ClientCounts = Type.Object({ client: TextOrNull, grants: Count, tokens: Count });

export function tokenRoutes(app: App, grants: Grants): void {
  const own = (summary: string): { summary: string; tags: string[] } => ({ summary, tags: ['tokens'] });
  const admin = (summary: string): { summary: string; tags: string[] } => ({
    summary,
    tags: ['administration'],
  });

  app.post(
    '/api/tokens',
    {
      config: TOKEN_OWNER,
      schema: { ...own('Make a personal token'), body: NewToken, response: { 201: MadeToken } },
    },
    async (request, reply) =>
      reply.code(201).send(await grants.createPersonal(userOf(request.identity), request.body)),
  );
  app.get(
    '/api/tokens',
    {
      config: TOKEN_OWNER,
      schema: { ...own('Your tokens and authorised applications'), response: { 200: Type.Array(Grant) } },
    },
    (request) => grants.list({ account: userOf(request.identity).account }),
  );
  app.delete(
    '/api/tokens/:id',
    { config: TOKEN_OWNER, schema: { ...own('Revoke one'), params: ById, response: NO_CONTENT } },
    async (request, reply) => {
      await grants.revoke({ id: request.params.id, account: userOf(request.identity).account });
      return reply.code(204).send();
    },
  );

  app.get(
    '/api/admin/tokens',
    {
      config: ADMINISTRATOR,
      schema: {
        ...admin("Everyone's tokens, or one owner's"),
        querystring: Type.Partial(Owner),
        response: { 200: Type.Array(Grant) },
      },
    },
    (request) => grants.list({ user_id: request.query.owner }),
  );
  app.delete(
    '/api/admin/tokens',
    {
      config: ADMINISTRATOR,
      schema: {
        ...admin("Revoke all of an owner's tokens"),
        querystring: Owner,
        response: { 200: Type.Object({ revoked: Count }) },
      },
    },
    async (request) => ({ revoked: await grants.revokeAll({ user_id: request.query.owner }) }),
  );
  app.delete(
    '/api/admin/tokens/:id',
    {
      config: ADMINISTRATOR,
      schema: { ...admin("Revoke anyone's token"), params: ById, response: NO_CONTENT },
    },
    async (request, reply) => {
      await grants.revoke({ id: request.params.id });
      return reply.code(204).send();
    },
  );
  app.get(
    '/api/admin/clients',
    {
      config: ADMINISTRATOR,
      schema: { ...admin('Counts per client'), response: { 200: Type.Array(ClientCounts) } },
    },
    () => grants.counts(),
  );
}
