import type { FastifyReply } from 'fastify';
import Type from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import type { Site } from '../../config/site.js';
import type { Result, Search } from '../../search/model.js';
import type { Searches } from '../../search/searches.js';
import { encodeValue } from '../../sru/requests.js';
import {
  MetaResultsJson,
  metaText,
  progressJson,
  ResultsJson,
  resultText,
  searchText,
} from '../../views/rest/result.js';
import { searchStatusJson, SearchStatusJson, type StatisticsParts } from '../../views/rest/statistics.js';
import { empty, media, streamed, UNCHANGED } from '../replies.js';
import { ById, Line, SEARCHER, type App } from '../route.js';
import { endWithSearch, Resume, streamResults } from '../search-events.js';
import { sendWithEtag } from './etag.js';

const PageSize = Type.Integer({ default: 10, description: 'Brought within 10 to 250' });

const NewSearch = Type.Object({
  query: Type.String(),
  queryType: Type.Enum(['cql', 'fcs', 'lex'], { default: 'cql' }),
  language: Type.Optional(Line(50)),
  numberOfResults: PageSize,
  firstResultIndex: Type.Integer({ default: 1 }),
  resourceIds: Type.Array(Type.String(), {
    description: 'The ids of the resources, as /rest/resources lists them',
  }),
  'resourceIds[]': Type.Optional(
    Type.Array(Type.String(), {
      description: "The official frontend's spelling, which stands in for resourceIds",
    }),
  ),
});
const SearchId = streamed(Type.String({ description: "The search's id" }));
const More = Type.Object({ resourceId: Type.String(), numberOfResults: PageSize });
export const OneResource = Type.Object({ resourceId: Type.Optional(Type.String()) });

/**
 * From its second "Load more" on, the official frontend does not poll, and reads the resource's lines once, at once. So that
 * request waits for them, though not for the 5 s after which the frontend gives up.
 */
const LOAD_MORE_WAIT_MS = 3000;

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
    {
      config: { ...SEARCHER, example: { query: 'radio', resourceIds: '$RESOURCE' } },
      preValidation({ body }, _reply, done) {
        if (typeof body === 'object') body.resourceIds = body['resourceIds[]'] ?? body.resourceIds ?? [];
        done();
      },
      schema: {
        summary: 'Start a search',
        tags: ['search'],
        consumes,
        body: NewSearch,
        response: { 201: SearchId },
      },
    },
    async ({ identity, body, log }, reply) => {
      const { query, queryType, language } = body;
      const resources = catalogue.find(body.resourceIds);
      const start = Math.min(Math.max(body.firstResultIndex, 1), 1e9);
      const search = { query, queryType, language, resources, start, oneResultEach: true };
      return created(reply, (await searches.start(identity, search, pageSize(body.numberOfResults), log)).id);
    },
  );

  app.post(
    '/rest/search/:id',
    {
      config: SEARCHER,
      schema: {
        ...aboutSearch('Load more of one resource'),
        consumes,
        body: More,
        response: { 201: SearchId },
      },
    },
    async ({ identity, params, body, log }, reply) => {
      await searches.loadMore(identity, params.id, [body.resourceId], pageSize(body.numberOfResults), log);
      return created(reply, params.id);
    },
  );

  const views = [
    {
      path: '',
      summary: 'The results with their records',
      results: ResultsJson,
      shape: (result: Result, query: string) => resultText(result, query, catalogue),
    },
    { path: '/metaonly', summary: 'The results without records', results: MetaResultsJson, shape: metaText },
  ];
  for (const { path, summary, results: schema, shape } of views) {
    app.get(
      `/rest/search/:id${path}`,
      {
        config: { ...SEARCHER, example: {} },
        schema: {
          ...aboutSearch(summary),
          querystring: OneResource,
          response: { 200: streamed(schema), ...UNCHANGED },
        },
      },
      async ({ identity, params, query }, reply) => {
        const isLoadingMore = (search: Search): boolean =>
          !path &&
          query.resourceId !== undefined &&
          resultsOf(search, query.resourceId).some(({ state, count }) => state === 'running' && count > 0);
        let search = await searches.read(identity, params.id);
        if (isLoadingMore(search))
          search = await searches.within(
            identity,
            params.id,
            LOAD_MORE_WAIT_MS,
            (now) => !isLoadingMore(now),
          );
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
      schema: {
        ...aboutSearch('Each result as it arrives, as server-sent events'),
        querystring: Resume,
        response: { 200: media('text/event-stream') },
      },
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
    {
      config: SEARCHER,
      schema: { ...aboutSearch('Progress and expected time'), response: { 200: SearchStatusJson } },
    },
    async ({ identity, params }) =>
      searchStatusJson(
        parts,
        await searches.read(identity, params.id),
        (id) => catalogue.describe(id).endpoint,
      ),
  );

  app.post(
    '/rest/search/:id/stop',
    { config: SEARCHER, schema: { ...aboutSearch('Stop a search'), response: empty(202, 204) } },
    async ({ identity, params }, reply) =>
      reply.code((await searches.stop(identity, params.id)) ? 202 : 204).send(),
  );
}
