import { sql } from 'kysely';
import { SetupError } from '../../errors.js';
import { DatabaseUnavailableError } from '../errors.js';
import type { Database } from '../tables.js';
import { firstSchema } from './001-first-schema.js';
import { sharesPerCaller } from './002-shares-per-caller.js';
import { endedAccess } from './003-ended-access.js';
import { caselessUserIDs } from './004-caseless-user-ids.js';
import { sharedLimits } from './005-shared-limits.js';
import { undoneTakeDowns } from './006-undone-take-downs.js';
import { licences } from './007-licences.js';
import { admission } from './008-admission.js';
import type { Migration } from './migration.js';

/** The migrations in order. Never change one that was released; add another instead. */
const MIGRATIONS: Migration[] = [
  firstSchema,
  sharesPerCaller,
  endedAccess,
  caselessUserIDs,
  sharedLimits,
  undoneTakeDowns,
  licences,
  admission,
];

export const SCHEMA_VERSION = MIGRATIONS.length;

const ADVISORY_LOCK = 4019;

/** Whether the schema is current. This only reads, so a node can start while its database accepts no writes. */
export async function isUpToDate(database: Database): Promise<boolean> {
  try {
    const applied = await database.selectFrom('migrations').select('version').execute();
    return Math.max(...applied.map(({ version }) => version)) === SCHEMA_VERSION;
  } catch (error) {
    if (error instanceof DatabaseUnavailableError) throw error;
    // There is no such table yet.
    return false;
  }
}

/** Brings the schema up to date in one transaction. Nodes that start together run it one after another. */
export async function migrate(database: Database, isPostgres: boolean): Promise<void> {
  await database.transaction().execute((connection) => migrateIn(connection, isPostgres));
}

/** Brings the schema to the version `upTo`, within the caller's transaction. */
export async function migrateIn(
  connection: Database,
  isPostgres: boolean,
  upTo = SCHEMA_VERSION,
): Promise<void> {
  const run = (statement: string): Promise<unknown> => sql.raw(statement).execute(connection);
  if (isPostgres) await run(`select pg_advisory_xact_lock(${ADVISORY_LOCK})`);
  await run('create table if not exists migrations (version integer primary key)');
  const applied = await connection.selectFrom('migrations').select('version').execute();
  const version = Math.max(0, ...applied.map((row) => row.version));
  if (version > MIGRATIONS.length) {
    throw new SetupError(
      `The database has schema ${version}, which is newer than this program's ${MIGRATIONS.length}. ` +
        'Run the newer fcs-aggregator, or restore a backup from before the upgrade.',
    );
  }
  for (const [index, migration] of MIGRATIONS.slice(version, upTo).entries()) {
    await migration(connection);
    await connection
      .insertInto('migrations')
      .values({ version: version + index + 1 })
      .execute();
  }
}
