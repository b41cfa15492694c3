import { sql, type RawBuilder } from 'kysely';
import { HARMLESS_IF_LATE, type Database, type Tables } from '../database/tables.js';
import { MEGABYTE } from '../units.js';
import { bytesOf, type Result } from '../search/model.js';

// Reads and writes results in the table `search_results`, in statements of bounded size.

export type Row = Tables['search_results'];

const ROWS_PER_STATEMENT = 1000;
const BYTES_PER_STATEMENT = 2 * MEGABYTE;
/** About what a row takes in the table and its index, beside its texts. */
const ROW_BYTES = 200;

/** A result that is to be written. */
export interface Change {
  position: number;
  result: Result;
  /** The row has this many of its hit arrays already. With 0, the row's hits are replaced. */
  storedPages: number;
  /** It replaces a finished result, which no node is fetching. */
  isEmptied?: boolean;
}

export const stateOf = (result: Result): string =>
  JSON.stringify({ ...result, pages: undefined, revision: undefined });

export function toResult({ state, revision, hits }: Row): Result {
  const pages = hits ? hits.split('\n').map((page) => Buffer.from(page)) : [];
  const stored = JSON.parse(state) as Omit<Result, 'first' | 'precision'> & Partial<Result>;
  // Release 1.0 stored neither of these two.
  const { next, count, total, first = Math.max(1, next - count) } = stored;
  return { first, precision: total === undefined ? 'unknown' : 'exact', ...stored, revision, pages };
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

/** A safe separator of hit arrays, because their JSON contains no line break. */
const LINE_BREAK = Buffer.from('\n');

/**
 * The changes as a table `given`. All their texts travel in one binary parameter, since escaping them and giving each a
 * parameter of its own took most of the time of a write.
 */
function given(changes: Change[]): RawBuilder<unknown> {
  const texts: Buffer[] = [];
  let end = 1;
  const append = (text: Buffer): number => (texts.push(text), (end += text.length));
  const rows = changes.map(({ position, result, storedPages, isEmptied = false }, place) => {
    const state_at = end;
    const hits_at = append(Buffer.from(stateOf(result)));
    for (const [index, page] of result.pages.entries()) {
      if (index < storedPages) continue;
      if (index > 0) append(LINE_BREAK);
      append(Buffer.isBuffer(page) ? page : Buffer.from(page.toString()));
    }
    const { state } = result;
    return {
      position,
      place,
      running: state === 'running',
      appends: storedPages > 0,
      emptied: isEmptied,
      state_at,
      hits_at,
      end_at: end,
    };
  });
  return sql`(select position, place, running, appends, emptied,
      convert_from(substr(texts, state_at, hits_at - state_at), 'UTF8') as state,
      convert_from(substr(texts, hits_at, end_at - hits_at), 'UTF8') as hits
    from (select ${Buffer.concat(texts)}::bytea as texts) as bytes, json_to_recordset(${JSON.stringify(rows)}::json) as places (
      position integer, place integer, running boolean, appends boolean, emptied boolean,
      state_at integer, hits_at integer, end_at integer)) as given`;
}

const bytesOfChange = ({ result }: Change): number => bytesOf(result);

function insertRows(id: string, batch: Change[], node: string, revision = 0): RawBuilder<unknown> {
  return sql`insert into search_results (search_id, position, revision, node, state, hits)
    select ${id}, position, ${revision}, case when running then ${node} end, state, hits from ${given(batch)}`;
}

const newRows = (results: Result[], from = 0): Generator<Change[]> =>
  inBatches(
    results.map((result, index) => ({ position: from + index, result, storedPages: 0 })),
    bytesOfChange,
  );

/** Adds results that `node` is going to fetch, and gives the position of the first. The search's row must be locked. */
export async function appendRows(
  transaction: Database,
  { id, revision }: { id: string; revision: number },
  results: Result[],
  node: string,
): Promise<number> {
  const { from } = await transaction
    .selectFrom('search_results')
    .select(sql<number>`max(position) + 1`.as('from'))
    .where('search_id', '=', id)
    .executeTakeFirstOrThrow();
  for (const batch of newRows(results, from))
    await insertRows(id, batch, node, revision).execute(transaction);
  return from;
}

/** Inserts a new search, whose results `node` is going to fetch. */
export async function insertSearch(
  database: Database,
  search: Tables['searches'],
  results: Result[],
  node: string,
): Promise<void> {
  const [first = [], ...others] = newRows(results);
  const insert = (batch: Change[]): RawBuilder<unknown> => insertRows(search.id, batch, node);
  const start = sql`with search as (${database.insertInto('searches').values(search)}) ${insert(first)}`;
  // One statement saves the round trip of a commit. If it is applied late, nobody has learnt the search's id.
  if (others.length === 0) return void (await sql`${start} ${sql.raw(HARMLESS_IF_LATE)}`.execute(database));
  await database.transaction().execute(async (transaction) => {
    for (const statement of [start, ...others.map(insert)]) await statement.execute(transaction);
  });
}

/**
 * Replaces those of the results that the node `holder` is fetching, or that are emptied. Call it in a transaction. The
 * changes get the search's next revisions, and the lock on its row makes revisions become visible in order.
 *
 * Returns the last of those revisions, or undefined unless every change was made.
 */
export async function updateRows(
  database: Database,
  id: string,
  changes: Change[],
  holder: string,
  notify: RawBuilder<unknown>,
): Promise<number | undefined> {
  let revision: number | undefined;
  let made = 0;
  for (const batch of inBatches(changes, bytesOfChange)) {
    const {
      rows: [head],
    } = await sql<{ revision: number; made: number }>`
      with head as (update searches set revision = revision + ${batch.length} where id = ${id} returning revision, ${notify}),
      changed as (
        update search_results as kept
        set revision = head.revision - ${batch.length} + place + 1, node = case when running then ${holder} end,
          state = given.state, hits = case when appends then kept.hits || given.hits else given.hits end
        from head, ${given(batch)}
        where search_id = ${id} and kept.position = given.position and (node = ${holder} or (emptied and node is null))
        returning 1)
      select revision, (select count(*)::integer from changed) as made from head`.execute(database);
    if (!head) return undefined;
    ({ revision } = head);
    made += head.made;
  }
  return made === changes.length ? revision : undefined;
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
