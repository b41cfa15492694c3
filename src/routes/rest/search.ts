import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import type { Site } from '../../config/site.js';
import type { Result, Search } from '../../search/model.js';
import type { Searches } from '../../search/searches.js';
import { encodeValue } from '../../sru/requests.js';
import { ById, Line, SEARCHER, type App } from '../route.js';
import { endWithSearch, Resume, streamResults } from '../search-events.js';
import { sendWithEtag } from './etag.js';
import { metaText, progressJson, resultText, searchText } from './json/result.js';
import { searchStatusJson, type StatisticsParts } from './json/statistics.js';

const PageSize = Type.Integer({ default: 10, description: 'Brought within 10 to 250' });

const NewSearch = Type.Object({
  query: Type.String(),
  queryType: Type.Enum(['cql', 'fcs', 'lex'], { default: 'cql' }),
  language: Type.Optional(Line(50)),
  numberOfResults: PageSize,
  firstResultIndex: Type.Integer({ default: 1 }),
  'resourceIds[]': Type.Optional(Type.Array(Type.String())),
  resourceIds: Type.Optional(Type.Array(Type.String(), { description: 'The same, for a JSON body' })),
});
const More = Type.Object({ resourceId: Type.String(), numberOfResults: PageSize });
export const OneResource = Type.Object({ resourceId: Type.Optional(Type.String()) });

const pageSize = (wanted: number): number => Math.min(Math.max(wanted, 10), 250);

/** The search's results, or only one resource's. The array is a copy, so it does not change while the search runs. */
export function resultsOf({ results }: Search, resourceId: string | undefined): Result[] {
  return results.filter((result) => resourceId === undefined || result.resourceId === resourceId);
}

export function aboutSearch(summary: string): { summary: string; tags: string[]; params: typeof ById } {
  return { summary, tags: ['search'], params: ById };
}

export function searchRoutes(
  app: App,
  parts: StatisticsParts & { site: Site; catalogue: Catalogue; searches: Searches },
): void {
  const { site, catalogue, searches } = parts;
  const consumes = ['application/x-www-form-urlencoded', 'application/json'];
  const created = (reply: FastifyReply, id: string): FastifyReply =>
    reply
      .code(201)
      .header('location', site.url(`/rest/search/${id}`))
      .type('application/json')
      .send(JSON.stringify(id));

  app.post(
    '/rest/search',
    { config: SEARCHER, schema: { summary: 'Start a search', tags: ['search'], consumes, body: NewSearch } },
    async ({ identity, body, log }, reply) => {
      const { query, queryType, language } = body;
      const resources = catalogue.find(body['resourceIds[]'] ?? body.resourceIds ?? []);
      const start = Math.min(Math.max(body.firstResultIndex, 1), 1e9);
      const search = { query, queryType, language, resources, start, oneResultEach: true };
      return created(reply, (await searches.start(identity, search, pageSize(body.numberOfResults), log)).id);
    },
  );

  app.post(
    '/rest/search/:id',
    { config: SEARCHER, schema: { ...aboutSearch('Load more of one resource'), consumes, body: More } },
    async ({ identity, params, body, log }, reply) => {
      await searches.loadMore(identity, params.id, [body.resourceId], pageSize(body.numberOfResults), log);
      return created(reply, params.id);
    },
  );

  const views = [
    {
      path: '',
      summary: 'The results with their records',
      shape: (result: Result, query: string) => resultText(result, query, catalogue),
    },
    { path: '/metaonly', summary: 'The results without records', shape: metaText },
  ];
  for (const { path, summary, shape } of views) {
    app.get(
      `/rest/search/:id${path}`,
      { config: SEARCHER, schema: { ...aboutSearch(summary), querystring: OneResource } },
      async ({ identity, params, query }, reply) => {
        const search = await searches.read(identity, params.id);
        const results = resultsOf(search, query.resourceId);
        endWithSearch(reply, search);
        return sendWithEtag(reply, `${search.id}-${search.revision}`, () =>
          searchText(results, search.request, shape),
        );
      },
    );
  }

  app.get(
    '/rest/search/:id/events',
    {
      config: SEARCHER,
      compress: false,
      schema: { ...aboutSearch('Each result as it arrives, as server-sent events'), querystring: Resume },
    },
    (request, reply) =>
      streamResults(searches, request, reply, {
        results: ({ request: { sentQuery } }) => {
          const query = encodeValue(sentQuery);
          return (result) => resultText(result, query, catalogue);
        },
        done: ({ results }) => JSON.stringify(progressJson(results)),
      }),
  );

  app.get(
    '/rest/search/:id/status',
    { config: SEARCHER, schema: aboutSearch('Progress and expected time') },
    async ({ identity, params }) =>
      searchStatusJson(
        parts,
        await searches.read(identity, params.id),
        (id) => catalogue.describe(id).endpoint,
      ),
  );

  app.post(
    '/rest/search/:id/stop',
    { config: SEARCHER, schema: aboutSearch('Stop a search') },
    async ({ identity, params }, reply) =>
      reply.code((await searches.stop(identity, params.id)) ? 202 : 204).send(),
  );
}
