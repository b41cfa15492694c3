import { mkdir, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Kysely, PostgresDialect, SqliteDialect, type Dialect } from 'kysely';
import { codeOf, messageOf, SetupError } from '../config/error.js';
import { isPostgresUrl } from '../config/schema.js';
import { migrate } from './migrations.js';
import type { Database, Tables } from './tables.js';

async function postgres(connectionString: string): Promise<Dialect> {
  const { default: pg } = await import('pg');
  const pool = new pg.Pool({
    connectionString,
    connectionTimeoutMillis: 3000,
    query_timeout: 15_000,
    keepAlive: true,
  });
  // A lost connection fails its next query and is replaced. Unheard, its event would end the process.
  pool.on('error', () => undefined);
  pool.on('connect', (client) => client.on('error', () => undefined));
  return new PostgresDialect({ pool });
}

async function sqlite(path: string): Promise<Dialect> {
  const { default: Libsql } = await import('libsql');
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await (await open(path, 'a', 0o600)).close();
  const database = new Libsql(path);
  for (const pragma of [
    'busy_timeout = 5000',
    'journal_mode = wal',
    'synchronous = full',
    'foreign_keys = on',
  ]) {
    database.exec(`pragma ${pragma}`);
  }
  return new SqliteDialect({ database });
}

/** Connects to a SQLite file or a PostgreSQL URL, and migrates it. */
export async function openDatabase(location: string): Promise<Database> {
  const isPostgres = isPostgresUrl(location);
  let database: Database | undefined;
  try {
    database = new Kysely<Tables>({ dialect: await (isPostgres ? postgres : sqlite)(location) });
    await migrate(database, isPostgres);
    return database;
  } catch (error) {
    await database?.destroy();
    if (error instanceof SetupError) throw error;
    const shown = isPostgres ? location.replace(/\/\/.*@/, '//').replace(/\?.*/, '') : location;
    throw new SetupError(`Cannot open the database ${shown}: ${messageOf(error)}`);
  }
}

/** Whether an error says that PostgreSQL is away, as opposed to refusing one statement. */
export function isOutage(error: unknown): boolean {
  return (
    /^(E(CONNREFUSED|CONNRESET|PIPE|TIMEDOUT|NOTFOUND|AI_AGAIN|HOSTUNREACH)|08...|57P0.|53300)$/.test(
      codeOf(error),
    ) ||
    /Connection terminated|timeout exceeded when trying to connect|read timeout|not queryable/.test(
      messageOf(error),
    )
  );
}
