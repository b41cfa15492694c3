import { deleteOwnData, exportOwnData, type OwnDataParts } from '../../saved/own-data.js';
import { SESSION, type App } from '../route.js';

export function accountRoutes(app: App, parts: OwnDataParts): void {
  app.get(
    '/api/account',
    { config: SESSION, schema: { summary: 'Export all your data', tags: ['account'] } },
    async ({ identity }, reply) =>
      reply
        .header('content-disposition', 'attachment; filename="fcs-account.json"')
        .sendJson(await exportOwnData(parts, identity)),
  );
  app.delete(
    '/api/account',
    { config: SESSION, schema: { summary: 'Delete all your data', tags: ['account'] } },
    async ({ identity }, reply) => {
      await deleteOwnData(parts, identity);
      return reply.code(204).send();
    },
  );
}
