import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import pg from 'pg';
import { LEASE_MS } from '../../cluster/leases.js';
import { driverUrl } from '../../database/driver-url.js';
import { redactedLocation, withRemedy } from '../../database/open.js';
import { applicationName } from '../../database/postgres.js';
import { TABLE_NAMES, type Database } from '../../database/tables.js';
import { codeOf, SetupError } from '../../errors.js';
import type { DatabaseCopier } from './database-copier.js';
import {
  copyRows,
  ROWS_PER_BATCH,
  rowsOfSqlite,
  schemaVersionOf,
  withDatabase,
  type Row,
  type RowSource,
} from './rows.js';
import { writeCopy } from './sqlite.js';

const rowsOfPostgres = (transaction: Database, tables: string[]): RowSource =>
  async function* (table) {
    if (!tables.includes(table)) return;
    await sql`declare copied cursor for select * from ${sql.table(table)}`.execute(transaction);
    for (;;) {
      const { rows } = await sql<Row>`fetch ${sql.lit(ROWS_PER_BATCH)} from copied`.execute(transaction);
      if (rows.length === 0) break;
      yield rows;
    }
    await sql`close copied`.execute(transaction);
  };

const OTHERS_DEPEND_ON_IT = '2BP01';

async function dropTables(database: Database, tables: string[]): Promise<void> {
  try {
    await sql`drop table ${sql.join(tables.map((table) => sql.table(table)))}`.execute(database);
  } catch (error) {
    if (codeOf(error) !== OTHERS_DEPEND_ON_IT) throw error;
    const { detail } = error as pg.DatabaseError;
    throw new SetupError(
      `Nothing was changed. Drop what depends on our tables, and restore again: ${detail}`,
    );
  }
}

/** It connects as the service does, with the same TLS checks. `setAside` backs up what a restore replaces. */
export function postgresCopier(
  location: string,
  setAside: (suffix: string) => Promise<string>,
): DatabaseCopier {
  async function ask<Row extends object>(query: string, values?: unknown[]): Promise<Row[]> {
    const client = new pg.Client({
      connectionString: await driverUrl(location),
      connectionTimeoutMillis: 10_000,
      query_timeout: 30_000,
    });
    try {
      await client.on('error', () => undefined).connect();
      return (await client.query<Row>(query, values)).rows;
    } catch (error) {
      throw new SetupError(`Cannot read the database ${redactedLocation(location)}: ${withRemedy(error)}`);
    } finally {
      await client.end();
    }
  }

  /** Those of our tables that exist. Others in the same database are left alone. */
  async function ourTables(): Promise<string[]> {
    const query =
      'select tablename from pg_tables where schemaname = current_schema() and tablename = any($1)';
    return (await ask<{ tablename: string }>(query, [TABLE_NAMES])).map(({ tablename }) => tablename);
  }

  return {
    async dump(file) {
      const tables = await ourTables();
      if (tables.length === 0)
        throw new SetupError(
          `${redactedLocation(location)} has none of our tables, so there is nothing to back up.`,
        );
      if (!tables.includes('migrations') || (await ask('select 1 from migrations')).length === 0) {
        throw new SetupError(
          `${redactedLocation(location)} is damaged: its table "migrations" is missing or empty, so it cannot be backed up. ` +
            'To restore over it, keep a copy with pg_dump, and then name an empty database in the configuration.',
        );
      }
      return withDatabase(
        location,
        async (snapshot) => {
          const version = await schemaVersionOf(snapshot);
          await writeCopy(rowsOfPostgres(snapshot, tables), version, file);
          return version;
        },
        'repeatable read',
      );
    },

    /** A stalled node still has its connections. One that was killed looks alive until its lease has run out. */
    async isInUse() {
      const connections = await ask(
        'select 1 from pg_stat_activity where datname = current_database() and usename = current_user and application_name = $1',
        [applicationName(location)],
      );
      if (connections.length > 0) return true;
      if (!(await ourTables()).includes('leases')) return false;
      const living =
        'select expires_at from leases where expires_at > extract(epoch from clock_timestamp()) * 1000 order by 1 desc limit 1';
      const [first] = await ask<{ expires_at: number }>(living);
      for (let waited = 0; first && waited <= LEASE_MS; waited += 500) {
        await sleep(500);
        const [now] = await ask<{ expires_at: number }>(living);
        if (!now) return false;
        if (now.expires_at > first.expires_at) return true;
      }
      return first !== undefined;
    },

    async replace(file, suffix) {
      const tables = await ourTables();
      const aside = tables.length > 0 ? await setAside(suffix) : undefined;
      await withDatabase(file, (copy) =>
        withDatabase(location, async (target) => {
          if (aside) await dropTables(target, tables);
          await copyRows(rowsOfSqlite(copy), await schemaVersionOf(copy), target, true);
        }),
      );
      return aside;
    },
  };
}
