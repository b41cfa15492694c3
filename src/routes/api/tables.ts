import type { FastifyReply } from 'fastify';
import Type, { type Static } from 'typebox';
import type { Catalogue } from '../../catalogue/catalogue.js';
import type { Config } from '../../config/schema.js';
import { downloadedBatch, loadedBatch, type HitLimit } from '../../export/batches.js';
import { TABLE_FORMATS, writeTable, type FlatTable, type TableFormat } from '../../export/flat-table.js';
import { downloadHeaders } from '../../export/formats.js';
import type { HitBatch } from '../../export/hit-rows.js';
import { hitTable } from '../../export/hit-table.js';
import type { Engine } from '../../search/engine.js';
import type { Search } from '../../search/model.js';
import type { NewSearch } from '../../search/plan.js';
import { lazily } from '../../streaming/lazy-text.js';
import { isBrowserNavigation } from '../plugins/cross-site.js';
import { closeSignal } from '../plugins/streamed-replies.js';
import { endWithSearch } from '../search-events.js';

// Sending tables, for the API and for the downloads on our pages.

export const TableQuery = Type.Object({
  format: Type.Enum(Object.keys(TABLE_FORMATS) as TableFormat[], { default: 'csv' }),
  spreadsheet: Type.Optional(
    Type.Boolean({ description: 'Makes CSV safe to open in a spreadsheet, as it always is for a browser' }),
  ),
});

/** If it cannot be finished, the connection is cut, so that no client takes a part for the whole. */
export function sendTable(
  reply: FastifyReply,
  fileName: string,
  table: FlatTable,
  { format, spreadsheet }: Static<typeof TableQuery>,
): FastifyReply {
  const { request } = reply;
  const forSpreadsheet = spreadsheet === true || isBrowserNavigation(request.headers);
  return reply
    .headers({ ...downloadHeaders(fileName, format), 'x-accel-buffering': 'no' })
    .sendLive(writeTable(table, { format, forSpreadsheet }, () => request.nextSlice()));
}

export interface DownloadParts {
  config: Config;
  engine: Engine;
}

/** Starts a download that ends with the reply, and cuts the reply if it is stopped. The batches in `first` go before it. */
export async function startDownload(
  { config, engine }: DownloadParts,
  reply: FastifyReply,
  search: NewSearch,
  wanted: HitLimit,
  first: HitBatch[] = [],
): Promise<{ searchedAt: number; batches: AsyncGenerator<HitBatch & { isLast?: boolean }> }> {
  const most = config.limits.harvestedHitsPerResource;
  const limit =
    wanted.hits > most
      ? { hits: most, remedy: `This service gives at most ${most} hits per resource.` }
      : wanted;
  const { run, pages } = await engine.download(
    reply.request.identity,
    search,
    limit.hits,
    reply.log,
    closeSignal(reply),
  );
  run.stopped.addEventListener('abort', () => reply.raw.writableFinished || reply.raw.destroy());
  async function* batches(): AsyncGenerator<HitBatch & { isLast?: boolean }> {
    yield* first;
    yield* lazily(pages, (page) => ({ ...downloadedBatch(page, limit), isLast: page.isLast }));
  }
  return { searchedAt: run.request.createdAt, batches: batches() };
}

/** The table of the lines that a search holds. The batches in `first` go before them. */
export function sendLoaded(
  reply: FastifyReply,
  catalogue: Catalogue,
  search: Search,
  options: Static<typeof TableQuery>,
  first: HitBatch[] = [],
): FastifyReply {
  const { request, results } = search;
  endWithSearch(reply, search);
  const batches = [
    ...first,
    ...results.map((result) => loadedBatch(catalogue.describe(result.resourceId), result)),
  ];
  return sendTable(
    reply,
    request.query,
    hitTable({ ...request, searchedAt: request.createdAt }, batches),
    options,
  );
}

export async function sendHits(
  reply: FastifyReply,
  search: NewSearch,
  download: ReturnType<typeof startDownload>,
  options: Static<typeof TableQuery>,
): Promise<FastifyReply> {
  const { searchedAt, batches } = await download;
  return sendTable(reply, search.query, hitTable({ ...search, searchedAt }, batches), options);
}
