import type { Database, Tables } from '../database/tables.js';
import { notFound } from '../errors.js';
import type { HitArray } from '../search/packed-hits.js';
import type { NextSlice } from '../streaming/text-stream.js';
import { MEGABYTE } from '../units.js';
import { withhold, type ResultWithHits, type SavedResult } from './model.js';

// The results of a saved search are rows, and are written and read a few at a time.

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
  let heads: Tables['saved_results'][] = [];
  let pages: Tables['saved_hits'][] = [];
  let bytes = 0;
  async function write(): Promise<void> {
    await nextSlice();
    if (heads.length > 0) await database.insertInto('saved_results').values(heads).execute();
    if (pages.length > 0) await database.insertInto('saved_hits').values(pages).execute();
    [heads, pages, bytes] = [[], [], 0];
  }
  const isFull = (added: number): boolean =>
    (bytes += added) >= BYTES_PER_WRITE || heads.length + pages.length >= ROWS_PER_WRITE;

  for (const [position, { result, hits }] of results.entries()) {
    heads.push({ saved_id, position, result, page_count: hits.length });
    if (isFull(result.length)) await write();
    for (const [page, array] of hits.entries()) {
      pages.push({ saved_id, position, page, hits: array.toString() });
      if (isFull(array.length)) await write();
    }
  }
  await write();
}

async function* readHits(database: Database, head: Tables['saved_results']): AsyncGenerator<string> {
  const { saved_id, position, page_count } = head;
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

/** If the saved search is deleted meanwhile this throws, so that what was read cannot pass for all of it. */
export async function* readResults(
  database: Database,
  id: string,
  count: number,
): AsyncGenerator<ResultWithHits> {
  for (let position = 0; position < count;) {
    const heads = await database
      .selectFrom('saved_results')
      .selectAll()
      .where('saved_id', '=', id)
      .where('position', '>=', position)
      .orderBy('position')
      .limit(RESULTS_PER_READ)
      .execute();
    if (heads.length === 0) throw notFound('saved result');
    position += heads.length;
    for (const head of heads)
      yield { ...(JSON.parse(head.result) as SavedResult), hits: () => readHits(database, head) };
  }
}

/** Deletes all that was fetched in the owner's name. */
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
