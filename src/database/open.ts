import { Kysely, PostgresDialect, type Dialect, type QueryCompiler } from 'kysely';
import { messageOf, SetupError } from '../config/error.js';
import { isPostgresUrl } from '../config/schema.js';
import { UnstorableTextError } from './errors.js';
import { migrate } from './migrations/migrate.js';
import { sqliteDialect } from './sqlite.js';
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

/** PostgreSQL fails on a NUL in any text, and SQLite may cut the text there. So no statement gets one. */
function refusingNul(dialect: Dialect): Dialect {
  const compiler = dialect.createQueryCompiler();
  const compileQuery: QueryCompiler['compileQuery'] = (node, id) => {
    const query = compiler.compileQuery(node, id);
    if (query.parameters.some((value) => typeof value === 'string' && value.includes('\0')))
      throw new UnstorableTextError('A name or id in the request holds a NUL character.');
    return query;
  };
  return Object.assign(dialect, { createQueryCompiler: () => ({ compileQuery }) });
}

/** Connects to a SQLite file or a PostgreSQL URL, and migrates it. */
export async function openDatabase(location: string): Promise<Database> {
  const isPostgres = isPostgresUrl(location);
  let database: Database | undefined;
  try {
    database = new Kysely<Tables>({
      dialect: refusingNul(await (isPostgres ? postgres : sqliteDialect)(location)),
    });
    await migrate(database, isPostgres);
    return database;
  } catch (error) {
    await database?.destroy();
    if (error instanceof SetupError) throw error;
    const shown = isPostgres ? location.replace(/\/\/.*@/, '//').replace(/\?.*/, '') : location;
    throw new SetupError(`Cannot open the database ${shown}: ${messageOf(error)}`);
  }
}
