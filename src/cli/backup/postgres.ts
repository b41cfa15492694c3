import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';
import { syncToDisk } from '../../config/files.js';
import { driverUrl } from '../../database/driver-url.js';
import { LEASE_MS } from '../../cluster/leases.js';
import { redactedLocation } from '../../database/open.js';
import { applicationName } from '../../database/postgres.js';
import { TABLE_NAMES } from '../../database/tables.js';
import { codeOf, messageOf, SetupError } from '../../errors.js';
import type { DatabaseCopier } from './database-copier.js';

/** Their rows last an hour at most, and hold restricted hits. */
const WITHOUT_ROWS = ['leases', 'node_slots', 'rate_counts', 'statistics', 'searches', 'search_results'];

/** Parameters of a URL that `pg` takes, and that PostgreSQL's own programs would refuse. */
const ONLY_FOR_PG = /^(ssl|uselibpqcompat|binary|\w+_timeout)=/;

function forTools(location: string): string {
  const [address = '', query] = location.split(/\?(?=[^?@]*$)/);
  const kept = query
    ?.split('&')
    .filter((pair) => !ONLY_FOR_PG.test(pair) || pair.startsWith('connect_timeout='))
    .map((pair) => (pair === 'sslmode=no-verify' ? 'sslmode=require' : pair))
    .join('&');
  return kept ? `${address}?${kept}` : address;
}

/** Gives the password in the environment, since anyone on the machine can read a command line. */
async function runTool(tool: string, args: string[], location?: string): Promise<void> {
  const [, start = '', password, rest] = /^([^:]+:\/\/[^:/@]*):(.*)(@.*)$/s.exec(location ?? '') ?? [];
  const env = {
    PGCONNECT_TIMEOUT: '10',
    ...process.env,
    ...(password && { PGPASSWORD: decodeURIComponent(password) }),
  };
  const connection = location
    ? ['--no-password', `--dbname=${forTools(rest ? start + rest : location)}`]
    : [];
  try {
    await promisify(execFile)(tool, [...connection, ...args], { env });
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      throw new SetupError(
        `${tool} is not installed. It comes with PostgreSQL's client programs (Debian: postgresql-client).`,
      );
    throw new SetupError(`${tool} failed: ${(error as { stderr?: string }).stderr?.trim()}`);
  }
}

/** `asidePrefix` begins the path of the dump of what a restore replaces. */
export function postgresCopier(location: string, asidePrefix: string): DatabaseCopier {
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
      throw new SetupError(`Cannot read the database ${redactedLocation(location)}: ${messageOf(error)}`);
    } finally {
      await client.end();
    }
  }

  /** Where our tables are, and those that exist. Others in the same database are left alone. */
  async function ourTables(): Promise<{ namespace: string; tables: string[] }> {
    const [found] = await ask<{ namespace: string; tables: string[] }>(
      `select current_schema() as namespace, array(select tablename::text from pg_tables
         where schemaname = current_schema() and tablename = any($1)) as tables`,
      [TABLE_NAMES],
    );
    return found ?? { namespace: '', tables: [] };
  }

  const qualified = (namespace: string, table: string): string =>
    `${pg.escapeIdentifier(namespace)}.${pg.escapeIdentifier(table)}`;

  async function dumpTo(file: string, namespace: string, tables: string[]): Promise<void> {
    await writeFile(file, '', { mode: 0o600 });
    const chosen = tables.map((table) => `--table=${qualified(namespace, table)}`);
    const emptied = WITHOUT_ROWS.map((table) => `--exclude-table-data=${qualified(namespace, table)}`);
    await runTool('pg_dump', ['--format=custom', `--file=${file}`, ...chosen, ...emptied], location);
    await syncToDisk(file);
  }

  return {
    kind: 'PostgreSQL',

    async dump(file) {
      const { namespace, tables } = await ourTables();
      if (!tables.includes('migrations'))
        throw new SetupError(
          `${redactedLocation(location)} has none of our tables, so there is nothing to back up.`,
        );
      await dumpTo(file, namespace, tables);
      const [row] = await ask<{ version: number }>('select max(version) as version from migrations');
      return { schemaVersion: row?.version ?? 0, namespace };
    },

    /** A stalled node still has its connections. One that was killed looks alive until its lease has run out. */
    async isInUse() {
      const connections = await ask(
        'select 1 from pg_stat_activity where datname = current_database() and usename = current_user and application_name = $1',
        [applicationName(location)],
      );
      if (connections.length > 0) return true;
      if (!(await ourTables()).tables.includes('leases')) return false;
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

    async replace(file, manifest, statements, suffix) {
      const { namespace, tables } = await ourTables();
      if (namespace !== manifest.namespace)
        throw new SetupError(
          `The backup is of the PostgreSQL schema ${manifest.namespace}, and this database uses ${namespace}. Set its search_path.`,
        );
      const script = `${file}.sql`;
      await runTool('pg_restore', ['--no-owner', '--no-privileges', `--file=${script}`, file]);
      const aside = tables.length > 0 ? `${asidePrefix}${suffix}.dump` : undefined;
      if (aside) await dumpTo(aside, namespace, tables);
      // Through psql, so that dropping, restoring and the statements are one transaction.
      const drop = `drop table if exists ${TABLE_NAMES.map((table) => qualified(namespace, table)).join(', ')}`;
      const after = [`set search_path = ${pg.escapeIdentifier(namespace)}`, ...statements].join('; ');
      const options = ['--no-psqlrc', '--quiet', '--single-transaction', '--set=ON_ERROR_STOP=1'];
      await runTool(
        'psql',
        [...options, `--command=${drop}`, `--file=${script}`, `--command=${after}`],
        location,
      );
      return aside;
    },
  };
}
