import Type from 'typebox';
import type { Site } from '../../config/site.js';
import { downloadHeaders, EXPORT_FORMATS, writeExport } from '../../export/formats.js';
import { savedText } from '../../saved/model.js';
import type { SavedResults } from '../../saved/saved-results.js';
import { jsonArray } from '../../streaming/lazy-text.js';
import { isBrowserNavigation } from '../plugins/cross-site.js';
import { ById, Line, SEARCHER, type App } from '../route.js';
import { Named } from './groups.js';
import { ADMINISTRATOR } from './tokens.js';

export const SAVER = { access: { who: 'user', userID: 'vouched', scope: 'write' } } as const;
/** Lets every caller through, because `SavedResults` asks the policy decision point about each operation. */
const CHECKED_PER_RESULT = { access: { who: 'anyone' } } as const;

export const NewSaved = Type.Object({ searchId: Type.String(), name: Type.Optional(Line(200)) });
export const ExportQuery = Type.Object({
  format: Type.Enum(EXPORT_FORMATS, { default: 'text' }),
  filterLanguage: Type.Optional(Line(50)),
});

/** The publication state that each action sets. The action is the last segment of its route's path. */
export const PUBLISHING = {
  publish: 'public',
  unpublish: 'private',
  'publish-for-good': 'for-good',
} as const;

export function savedRoutes(app: App, { saved, site }: { saved: SavedResults; site: Site }): void {
  const about = (summary: string): { summary: string; tags: string[]; params: typeof ById } => ({
    summary,
    tags: ['saved results'],
    params: ById,
  });
  const tags = ['saved results'];

  app.post(
    '/api/saved',
    { config: SAVER, schema: { summary: 'Save a finished search', tags, body: NewSaved } },
    async ({ identity, body }, reply) => {
      const summary = await saved.save(identity, body.searchId, body.name);
      return reply
        .code(201)
        .header('location', site.url(`/api/saved/${summary.id}`))
        .send(summary);
    },
  );
  app.get(
    '/api/saved',
    {
      config: { access: { who: 'user', scope: 'read' } },
      schema: { summary: 'Your own and those shared with you', tags },
    },
    async ({ identity }, reply) => reply.sendJson(jsonArray(await saved.list(identity))),
  );
  app.get(
    '/api/saved/:id',
    { config: CHECKED_PER_RESULT, schema: about('Read one') },
    async ({ identity, params }, reply) => reply.sendJson(savedText(await saved.read(identity, params.id))),
  );
  app.get(
    '/api/saved/:id/download',
    { config: CHECKED_PER_RESULT, schema: { ...about('Export one'), querystring: ExportQuery } },
    async ({ identity, params, query }, reply) => {
      const found = await saved.read(identity, params.id);
      const wanted = {
        ...query,
        sources: found.results,
        searchLanguage: found.language,
        forBrowser: isBrowserNavigation(reply.request.headers),
      };
      return reply
        .headers(downloadHeaders(found.query, query.format))
        .sendLazily({ pieces: writeExport(wanted, () => reply.request.nextSlice()) });
    },
  );
  app.patch(
    '/api/saved/:id',
    { config: CHECKED_PER_RESULT, schema: { ...about('Rename one'), body: Named } },
    ({ identity, params, body }) => saved.rename(identity, params.id, body.name),
  );
  app.delete(
    '/api/saved/:id',
    { config: CHECKED_PER_RESULT, schema: about('Delete one') },
    async ({ identity, params }, reply) => {
      await saved.delete(identity, params.id);
      return reply.code(204).send();
    },
  );
  for (const [action, state] of Object.entries(PUBLISHING)) {
    app.post(
      `/api/saved/:id/${action}`,
      { config: CHECKED_PER_RESULT, schema: about(action.replaceAll('-', ' ')) },
      async ({ identity, params }) => ({
        ...(await saved.publish(identity, params.id, state)),
        url: site.url(`/saved/${params.id}`),
      }),
    );
  }
  app.post(
    '/api/saved/:id/run',
    { config: SEARCHER, schema: about('Run its query under your own login') },
    async ({ identity, params, log }, reply) =>
      reply.code(201).send({ searchId: (await saved.rerun(identity, params.id, log)).id }),
  );

  app.get(
    '/api/admin/publications',
    { config: ADMINISTRATOR, schema: { summary: 'All public results', tags: ['administration'] } },
    async ({ identity }, reply) => reply.sendJson(jsonArray(await saved.publications(identity))),
  );
  app.delete(
    '/api/admin/publications/:id',
    { config: ADMINISTRATOR, schema: { ...about('Take a publication down'), tags: ['administration'] } },
    async ({ params }, reply) => {
      await saved.takeDown(params.id);
      return reply.code(204).send();
    },
  );
}
