import type { FastifyReply } from 'fastify';
import Type, { type Static } from 'typebox';
import { TABLE_FORMATS, writeTable, type FlatTable, type TableFormat } from '../../export/flat-table.js';
import { downloadHeaders } from '../../export/formats.js';
import { factsOf, type HitBatch } from '../../export/hit-rows.js';
import { hitTable } from '../../export/hit-table.js';
import type { HarvestedPage, Harvests, NewHarvest } from '../../search/harvest.js';
import { isBrowserNavigation } from '../plugins/cross-site.js';
import { closeSignal } from '../plugins/streamed-replies.js';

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

const CONFIRM_EVERY_MS = 1000;

/** It ends with the reply, and with the caller's credential, even while it waits for an endpoint. */
export async function startHarvest(
  harvests: Harvests,
  reply: FastifyReply,
  harvest: NewHarvest,
): Promise<AsyncGenerator<HarvestedPage, void>> {
  const { identity } = reply.request;
  const closed = closeSignal(reply);
  const pages = await harvests.start(identity, harvest, reply.log, closed);
  const timer = setInterval(() => void identity.confirm().catch(() => reply.raw.destroy()), CONFIRM_EVERY_MS);
  closed.addEventListener('abort', () => clearInterval(timer));
  return pages;
}

export async function sendHarvest(
  harvests: Harvests,
  reply: FastifyReply,
  harvest: NewHarvest,
  options: Static<typeof TableQuery>,
  first: HitBatch[] = [],
): Promise<FastifyReply> {
  const { query, queryType, createdAt } = harvest.request;
  const pages = await startHarvest(harvests, reply, harvest);
  async function* batches(): AsyncGenerator<HitBatch> {
    yield* first;
    for await (const page of pages) yield { ...page, resource: factsOf(page.resource) };
  }
  return sendTable(reply, query, hitTable({ query, queryType, searchedAt: createdAt }, batches()), options);
}
