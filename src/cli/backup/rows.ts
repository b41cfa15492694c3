import { sql, type IsolationLevel } from 'kysely';
import { migrateIn, SCHEMA_VERSION } from '../../database/migrations/migrate.js';
import { connect } from '../../database/open.js';
import { TABLE_NAMES, type Database } from '../../database/tables.js';

// Copies our tables from one database to another, of either kind. The migrations make the tables, so only rows travel.

export type Row = Record<string, unknown>;

/** The rows of a table, in batches. A table that the source lacks has none. */
export type RowSource = (table: string) => AsyncIterable<Row[]>;

export const ROWS_PER_BATCH = 100;

/** The rows of all but the first last an hour at most, and some hold restricted hits. */
const WITHOUT_ROWS = [
  'migrations',
  'leases',
  'node_slots',
  'rate_counts',
  'statistics',
  'searches',
  'search_results',
];

/** Runs `work` in one transaction. */
export async function withDatabase<T>(
  location: string,
  work: (transaction: Database) => Promise<T>,
  isolation: IsolationLevel = 'read committed',
): Promise<T> {
  const database = await connect(location, 'MIGRATING');
  return database
    .transaction()
    .setIsolationLevel(isolation)
    .execute(work)
    .finally(() => database.destroy());
}

export async function schemaVersionOf(database: Database): Promise<number> {
  return Math.max(
    ...(await database.selectFrom('migrations').select('version').execute()).map(({ version }) => version),
  );
}

async function insert(target: Database, table: string, rows: Row[]): Promise<void> {
  const columns = Object.keys(rows[0] ?? {});
  const values = rows.map((row) => sql`(${sql.join(columns.map((column) => row[column]))})`);
  const names = sql.join(columns.map((column) => sql.ref(column)));
  await sql`insert into ${sql.table(table)} (${names}) values ${sql.join(values)}`.execute(target);
}

/** Keeps what a newer release has added to a table, for a database that is set aside before going back. */
async function addColumns(sqlite: Database, table: string, row: Row): Promise<void> {
  const { rows } = await sql<{ name: string }>`select name from pragma_table_info(${table})`.execute(sqlite);
  for (const column of Object.keys(row).filter((column) => !rows.some(({ name }) => name === column)))
    await sql`alter table ${sql.table(table)} add column ${sql.ref(column)}`.execute(sqlite);
}

/** Makes the tables of that schema version in `target`, which is a transaction, and fills them. */
export async function copyRows(
  source: RowSource,
  version: number,
  target: Database,
  isPostgres: boolean,
): Promise<void> {
  await migrateIn(target, isPostgres, version);
  // An account may refer to one that comes later.
  const merged: [id: unknown, into: unknown][] = [];
  for (const table of TABLE_NAMES.filter((name) => !WITHOUT_ROWS.includes(name))) {
    for await (const rows of source(table)) {
      if (version > SCHEMA_VERSION) await addColumns(target, table, rows[0] ?? {});
      for (const row of rows.filter(({ merged_into }) => merged_into)) {
        merged.push([row.id, row.merged_into]);
        row.merged_into = null;
      }
      await insert(target, table, rows);
    }
  }
  for (const [id, into] of merged)
    await sql`update accounts set merged_into = ${into} where id = ${id}`.execute(target);
}

export const rowsOfSqlite = (database: Database): RowSource =>
  async function* (table) {
    const { rows: found } = await sql`select 1 from sqlite_master where name = ${table}`.execute(database);
    for (let after: unknown = 0; found.length > 0;) {
      const { rows } = await sql<Row>`select rowid as "@rowid", * from ${sql.table(table)}
        where rowid > ${after} order by rowid limit ${sql.lit(ROWS_PER_BATCH)}`.execute(database);
      if (rows.length === 0) return;
      after = rows.at(-1)?.['@rowid'];
      for (const row of rows) delete row['@rowid'];
      yield rows;
    }
  };
