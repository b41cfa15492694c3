import Type from 'typebox';
import { deleteOwnData, exportOwnData, type OwnDataParts } from '../../saved/own-data.js';
import { each, mapOf, OptionalText, Text, Texts } from '../../views/json.js';
import { NO_CONTENT, streamed } from '../replies.js';
import { SESSION, type App } from '../route.js';
import { Group, Owned } from './groups.js';
import { OwnRequest } from './licence-requests.js';
import { Saved } from './saved.js';
import { Grant } from './tokens.js';

const User = Type.Object({
  account: Text,
  provider: Text,
  ...each(['userID', 'userIDSource', 'displayName'], OptionalText),
  attributes: mapOf(Texts),
  dropped: Type.Array(Type.Object(each(['attribute', 'value', 'reason'], Text))),
});
const Account = Type.Object(
  {
    user: User,
    tokens: Type.Array(Grant),
    groups: Type.Array(Group),
    ...Owned.properties,
    licences: Type.Array(OwnRequest),
    saved: Type.Array(Saved),
  },
  { title: 'Account' },
);

export function accountRoutes(app: App, parts: OwnDataParts): void {
  app.get(
    '/api/account',
    {
      config: SESSION,
      schema: { summary: 'Export all your data', tags: ['account'], response: { 200: streamed(Account) } },
    },
    async ({ identity }, reply) =>
      reply
        .header('content-disposition', 'attachment; filename="fcs-account.json"')
        .sendJson(await exportOwnData(parts, identity)),
  );
  app.delete(
    '/api/account',
    { config: SESSION, schema: { summary: 'Delete all your data', tags: ['account'], response: NO_CONTENT } },
    async ({ identity }, reply) => {
      await deleteOwnData(parts, identity);
      return reply.code(204).send();
    },
  );
}
