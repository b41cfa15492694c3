import { Kysely, type Dialect, type QueryCompiler } from 'kysely';
import { isPostgresUrl } from '../config/schema.js';
import { messageOf, SetupError } from '../errors.js';
import { UnstorableTextError } from './errors.js';
import { isUpToDate, migrate } from './migrations/migrate.js';
import { sqliteDialect } from './sqlite.js';
import type { Database, Tables } from './tables.js';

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

/** A node on SQLite never loads the driver. */
export const loadPostgres = (): Promise<typeof import('./postgres.js')> => import('./postgres.js');

/** Connects without migrating. `MIGRATING` allows statements that take long. */
export async function connect(location: string, purpose: 'SERVING' | 'MIGRATING'): Promise<Database> {
  const postgres = isPostgresUrl(location) ? await loadPostgres() : undefined;
  const dialect = postgres
    ? await postgres.postgresDialect(location, postgres[purpose])
    : await sqliteDialect(location);
  return new Kysely<Tables>({ dialect: refusingNul(dialect) });
}

/** The location without a password. */
export function redactedLocation(location: string): string {
  return isPostgresUrl(location) ? location.replace(/\/\/.*@/, '//').replace(/\?.*/, '') : location;
}

/** Connects to a SQLite file or a PostgreSQL URL, and migrates it. */
export async function openDatabase(location: string): Promise<Database> {
  const isPostgres = isPostgresUrl(location);
  let database: Database | undefined;
  try {
    database = await connect(location, 'SERVING');
    if (await isUpToDate(database)) return database;
    // On PostgreSQL a migration gets a connection of its own, since it may take long or wait for another node's.
    const migrating = isPostgres ? await connect(location, 'MIGRATING') : database;
    await migrate(migrating, isPostgres).finally(() => (isPostgres ? migrating.destroy() : undefined));
    return database;
  } catch (error) {
    await database?.destroy();
    if (error instanceof SetupError) throw error;
    throw new SetupError(`Cannot open the database ${redactedLocation(location)}: ${withRemedy(error)}`);
  }
}

export const withRemedy = (error: unknown): string => messageOf(error) + tlsRemedy(messageOf(error));

function tlsRemedy(message: string): string {
  if (message.includes('does not support SSL')) return '. Turn TLS on at the server, or use sslmode=prefer.';
  return /certificate|altnames/.test(message)
    ? ". Here sslmode=require verifies the server's certificate and name. Name its authority with sslrootcert=FILE, or use sslmode=no-verify."
    : '';
}
