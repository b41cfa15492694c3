import type { FastifyReply } from 'fastify';
import type { Static } from 'typebox';
import { compare, comparisonTable } from '../../analysis/compare.js';
import { HttpError } from '../../errors.js';
import type { HitBatch } from '../../export/hit-rows.js';
import { hitTable } from '../../export/hit-table.js';
import { allResults, savedBatch, savedTotals } from '../../saved/model.js';
import type { NewSearch } from '../../search/plan.js';
import { totalOf } from '../../sru/cursor.js';
import { lazily, type Lazy } from '../../streaming/lazy-text.js';
import {
  sendHits,
  sendLoaded,
  sendTable,
  startDownload,
  TableQuery,
  type DownloadParts,
} from '../api/tables.js';
import { ById, OPEN_PAGE, SEARCHER, type App } from '../route.js';
import { orFormAgain, type SearchPageParts } from './search.js';
import { asPage } from './show.js';

/** The downloads of searches and saved results: the lines that they hold, or all hits fetched anew. */
export function downloadPages(app: App, parts: DownloadParts & SearchPageParts): void {
  const { catalogue, searches, saved } = parts;
  const [asQuery, asBody] = [
    { params: ById, querystring: TableQuery },
    { params: ById, body: TableQuery },
  ];

  /** By POST, since it sends the query out under the user's login, and a link must not be able to. */
  async function sendAllHits(
    reply: FastifyReply,
    asked: Omit<NewSearch, 'resources'>,
    results: Lazy<{ resourceId: string; total?: number }>,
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
      expected += Math.min(result.total ?? 0, resource.endpoint.maxHitsPerResource ?? Infinity);
    }
    // For the page's progress bar.
    reply.header('x-expected-hits', expected);
    const search = { ...asked, resources };
    return sendHits(reply, search, startDownload(parts, reply, search, { hits: Infinity }), options);
  }

  app.get(
    '/search/:id/download',
    { config: asPage(SEARCHER), schema: asQuery },
    ({ identity, params, query }, reply) =>
      orFormAgain(parts, reply, async () => {
        return sendLoaded(reply, catalogue, await searches.read(identity, params.id), query);
      }),
  );

  app.post(
    '/search/:id/all-hits',
    { config: asPage(SEARCHER), schema: asBody },
    ({ identity, params, body }, reply) =>
      orFormAgain(parts, reply, async () => {
        const { request, results } = await searches.read(identity, params.id);
        const totals = results.map((result) => ({ ...totalOf(result), resourceId: result.resourceId }));
        return sendAllHits(
          reply,
          { ...request, verbatim: request.sentQuery === request.query },
          totals,
          body,
        );
      }),
  );

  app.get(
    '/saved/:id/download',
    { config: OPEN_PAGE, schema: asQuery },
    async ({ identity, params, query }, reply) => {
      const found = await saved.read(identity, params.id);
      if (found.queries)
        return sendTable(
          reply,
          `${found.name} counts`,
          comparisonTable(compare(found.queries, savedTotals(found, await allResults(found)))),
          query,
        );
      const batches = lazily(found.results(), (result): HitBatch =>
        savedBatch(result, catalogue.describe(result.resourceId).layers),
      );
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
      return sendAllHits(reply, { query, queryType, verbatim }, results(), body);
    },
  );
}
