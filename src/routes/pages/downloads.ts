import type { FastifyReply } from 'fastify';
import type { Static } from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import type { Clock } from '../../clock.js';
import { HttpError } from '../../errors.js';
import { factsOf, type HitBatch } from '../../export/hit-rows.js';
import { hitTable } from '../../export/hit-table.js';
import { phraseToCql } from '../../query/phrase.js';
import type { SavedResults } from '../../saved/saved-results.js';
import type { Harvests } from '../../search/harvest.js';
import { totalOf, type SearchRequest } from '../../search/model.js';
import { problemOf } from '../../search/outcome.js';
import type { Searches } from '../../search/searches.js';
import { lazily, type Lazy } from '../../streaming/lazy-text.js';
import { sendHarvest, sendTable, TableQuery } from '../api/tables.js';
import { ById, OPEN_PAGE, SEARCHER, type App } from '../route.js';
import { endWithSearch } from '../search-events.js';
import { asPage } from './show.js';

export interface DownloadPageParts {
  catalogue: Catalogue;
  searches: Searches;
  saved: SavedResults;
  harvests: Harvests;
  now: Clock;
}

const WITHHELD = 'This resource is restricted, so its saved hits are for their owner alone.';

/** The downloads of searches and saved results: the lines that they hold, or all hits fetched anew. */
export function downloadPages(
  app: App,
  { catalogue, searches, saved, harvests, now }: DownloadPageParts,
): void {
  const [asQuery, asBody] = [
    { params: ById, querystring: TableQuery },
    { params: ById, body: TableQuery },
  ];

  /** By POST, since it sends the query out under the user's login, and a link must not be able to. */
  async function sendAllHits(
    reply: FastifyReply,
    { query, sentQuery, queryType }: Pick<SearchRequest, 'query' | 'sentQuery' | 'queryType'>,
    results: Lazy<{ resourceId: string; total?: number; count: number }>,
    options: Static<typeof TableQuery>,
  ): Promise<FastifyReply> {
    const resources = [];
    let expected = 0;
    for await (const result of results) {
      const resource = catalogue.snapshot.resources.get(result.resourceId);
      if (!resource)
        throw new HttpError(
          410,
          'gone',
          `${result.resourceId} has left the catalogue. Search again without it.`,
        );
      resources.push(resource);
      expected += Math.min(totalOf(result), resource.endpoint.maxHitsPerResource ?? Infinity);
    }
    // For the page's progress bar.
    reply.header('x-expected-hits', expected);
    return sendHarvest(
      harvests,
      reply,
      { request: { query, sentQuery, queryType, createdAt: now() }, resources, limit: Infinity },
      options,
    );
  }

  app.get(
    '/search/:id/download',
    { config: asPage(SEARCHER), schema: asQuery },
    async ({ identity, params, query }, reply) => {
      const search = await searches.read(identity, params.id);
      endWithSearch(reply, search);
      const batches = lazily([...search.results], (result): HitBatch => {
        const { count, pages, resourceId } = result;
        const problem = problemOf(result);
        return {
          resource: factsOf(catalogue.describe(resourceId)),
          total: problem && count === 0 ? undefined : totalOf(result),
          hits: pages,
          count,
          offset: 0,
          problem,
        };
      });
      const { request } = search;
      return sendTable(
        reply,
        request.query,
        hitTable({ ...request, searchedAt: request.createdAt }, batches),
        query,
      );
    },
  );

  app.post(
    '/search/:id/all-hits',
    { config: asPage(SEARCHER), schema: asBody },
    async ({ identity, params, body }, reply) => {
      const { request, results } = await searches.read(identity, params.id);
      return sendAllHits(reply, request, results, body);
    },
  );

  app.get(
    '/saved/:id/download',
    { config: OPEN_PAGE, schema: asQuery },
    async ({ identity, params, query }, reply) => {
      const found = await saved.read(identity, params.id);
      const batches = lazily(found.results(), (result): HitBatch => {
        const { resourceId: id, title, institution, languages, count, total } = result;
        const problem = result.withheld ? WITHHELD : (result.problem ?? problemOf(result));
        const resource = { id, title, institution, languages, layers: catalogue.describe(id).layers };
        return {
          resource,
          total: problem && count === 0 ? undefined : total,
          hits: result.hits(),
          count,
          offset: 0,
          problem,
        };
      });
      return sendTable(
        reply,
        found.query,
        hitTable({ ...found, searchedAt: Date.parse(found.searchedAt) }, batches),
        query,
      );
    },
  );

  app.post(
    '/saved/:id/all-hits',
    { config: asPage(SEARCHER), schema: asBody },
    async ({ identity, params, body }, reply) => {
      const { query, queryType, verbatim, results } = await saved.read(identity, params.id);
      const sentQuery = queryType === 'cql' && !verbatim ? phraseToCql(query) : query;
      return sendAllHits(reply, { query, sentQuery, queryType }, results(), body);
    },
  );
}
