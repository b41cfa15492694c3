import type { Database, Tables } from '../database/tables.js';
import { notFound } from '../errors.js';
import type { HitArray } from '../search/packed-hits.js';
import type { NextSlice } from '../streaming/text-stream.js';
import { MEGABYTE } from '../units.js';
import { withhold, type ResultWithHits, type SavedResult } from './model.js';

// The results of a saved search are stored as database rows, which are written and read in small batches.

export interface NewResult {
  /** A `SavedResult` as JSON. */
  result: string;
  hits: HitArray[];
}

const ROWS_PER_WRITE = 500;
const BYTES_PER_WRITE = MEGABYTE;
const RESULTS_PER_READ = 20;

export async function writeResults(
  database: Database,
  saved_id: string,
  results: NewResult[],
  nextSlice: NextSlice,
): Promise<void> {
  let resultRows: Tables['saved_results'][] = [];
  let pages: Tables['saved_hits'][] = [];
  let bytes = 0;
  async function write(): Promise<void> {
    await nextSlice();
    if (resultRows.length > 0) await database.insertInto('saved_results').values(resultRows).execute();
    if (pages.length > 0) await database.insertInto('saved_hits').values(pages).execute();
    [resultRows, pages, bytes] = [[], [], 0];
  }
  const isFull = (added: number): boolean =>
    (bytes += added) >= BYTES_PER_WRITE || resultRows.length + pages.length >= ROWS_PER_WRITE;

  for (const [position, { result, hits }] of results.entries()) {
    resultRows.push({ saved_id, position, result, page_count: hits.length });
    if (isFull(result.length)) await write();
    for (const [page, array] of hits.entries()) {
      pages.push({ saved_id, position, page, hits: array.toString() });
      if (isFull(array.length)) await write();
    }
  }
  await write();
}

async function* readHits(database: Database, resultRow: Tables['saved_results']): AsyncGenerator<string> {
  const { saved_id, position, page_count } = resultRow;
  for (let page = 0; page < page_count; page++) {
    const query = database
      .selectFrom('saved_hits')
      .select('hits')
      .where((eb) => eb.and({ saved_id, position, page }));
    const row = await query.executeTakeFirst();
    if (!row) throw notFound('saved result');
    yield row.hits;
  }
}

/**
 * Reads a saved search's results. It throws if the search is deleted in the meantime, so that a partial read cannot
 * be mistaken for a complete one.
 */
export async function* readResults(
  database: Database,
  id: string,
  count: number,
): AsyncGenerator<ResultWithHits> {
  for (let position = 0; position < count;) {
    const resultRows = await database
      .selectFrom('saved_results')
      .selectAll()
      .where('saved_id', '=', id)
      .where('position', '>=', position)
      .orderBy('position')
      .limit(RESULTS_PER_READ)
      .execute();
    if (resultRows.length === 0) throw notFound('saved result');
    position += resultRows.length;
    for (const resultRow of resultRows)
      yield { ...(JSON.parse(resultRow.result) as SavedResult), hits: () => readHits(database, resultRow) };
  }
}

/** Deletes the hits and details of every result that was fetched in the owner's name. */
export async function withholdPersonal(database: Database, saved_id: string, count: number): Promise<void> {
  let position = 0;
  for await (const result of readResults(database, saved_id, count)) {
    const key = { saved_id, position: position++ };
    if (!result.personal) continue;
    const withheld = { result: JSON.stringify(withhold(result)), page_count: 0 };
    await database
      .updateTable('saved_results')
      .set(withheld)
      .where((eb) => eb.and(key))
      .execute();
    await database
      .deleteFrom('saved_hits')
      .where((eb) => eb.and(key))
      .execute();
  }
}
