import { sql } from 'kysely';
import type { Database, Tables } from '../../database/tables.js';
import { MEGABYTE } from '../../units.js';
import type { Result } from '../model.js';

// Reads and writes results in the table `search_results`, in statements of bounded size.

export type Row = Tables['search_results'];

const ROWS_PER_STATEMENT = 1000;
const BYTES_PER_STATEMENT = 2 * MEGABYTE;
/** About what a row takes in the table and its index, beside its texts. */
const ROW_BYTES = 200;

export function toRow(
  search_id: string,
  position: number,
  { pages, revision, ...state }: Result,
  node: string,
): Row {
  return {
    search_id,
    position,
    revision,
    node: state.state === 'running' ? node : null,
    state: JSON.stringify(state),
    // A line break is a safe separator, because the JSON contains none.
    hits: pages.join('\n'),
  };
}

export function toResult({ state, revision, hits }: Row): Result {
  const pages = hits ? hits.split('\n').map((page) => Buffer.from(page)) : [];
  return { ...(JSON.parse(state) as Result), revision, pages };
}

function* inBatches<T>(items: Iterable<T>, bytesOf: (item: T) => number): Generator<T[]> {
  let batch: T[] = [];
  let bytes = 0;
  for (const item of items) {
    batch.push(item);
    bytes += bytesOf(item);
    if (batch.length < ROWS_PER_STATEMENT && bytes < BYTES_PER_STATEMENT) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

/**
 * Inserts rows. An existing row is replaced only if the node `holder` is fetching it or, with `orFinished`, if no node
 * is.
 */
export async function upsertRows(
  database: Database,
  rows: Iterable<Row>,
  holder: string | null,
  orFinished = false,
): Promise<void> {
  for (const batch of inBatches(rows, ({ state, hits }) => state.length + hits.length)) {
    await database
      .insertInto('search_results')
      .values(batch)
      .onConflict((conflict) =>
        conflict
          .columns(['search_id', 'position'])
          .doUpdateSet((eb) => ({
            revision: eb.ref('excluded.revision'),
            node: eb.ref('excluded.node'),
            state: eb.ref('excluded.state'),
            hits: eb.ref('excluded.hits'),
          }))
          .where(
            orFinished ? sql`coalesce(search_results.node, ${holder})` : 'search_results.node',
            '=',
            holder,
          ),
      )
      .execute();
  }
}

/** Passes each row that changed after revision `after` to `take`, in order of position and from one snapshot. */
export async function readChangedRows(
  database: Database,
  id: string,
  after: number,
  take: (row: Row) => void,
): Promise<void> {
  const read = async (snapshot: Database): Promise<void> => {
    const changed = snapshot
      .selectFrom('search_results')
      .where('search_id', '=', id)
      .where('revision', '>', after)
      .orderBy('position');
    const sizes = await changed
      .select(['position', sql<number>`octet_length(hits) + octet_length(state)`.as('bytes')])
      .execute();
    for (const batch of inBatches(sizes, ({ bytes }) => bytes)) {
      const query = changed
        .where('position', '>=', batch[0]?.position ?? 0)
        .where('position', '<=', batch.at(-1)?.position ?? 0);
      for (const row of await query.selectAll().execute()) take(row);
    }
  };
  await database.transaction().setIsolationLevel('repeatable read').execute(read);
}

/** Updates `searches.bytes` for these searches, from the size of their rows. */
export async function measureSearches(database: Database, ids: string[]): Promise<void> {
  for (const id of ids) {
    await sql`update searches set bytes = octet_length(request) + (
      select coalesce(least(sum(octet_length(hits) + octet_length(state) + ${ROW_BYTES}::integer), 2000000000), 0)
      from search_results where search_id = ${id}) where id = ${id}`.execute(database);
  }
}
