import { createHash } from 'node:crypto';
import { PostgresDialect, type Dialect, type PostgresPool, type PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { driverUrl } from './driver-url.js';
import { DatabaseUnavailableError } from './errors.js';
import { HARMLESS_IF_LATE } from './tables.js';

/**
 * The name of a deployment's connections in `pg_stat_activity`. Several deployments may share a database, each with
 * its own search path.
 */
export function applicationName(connectionString: string): string {
  const options = new URLSearchParams(connectionString.split('?')[1]).get('options') ?? '';
  return `fcs-aggregator ${createHash('sha256').update(options).digest('hex').slice(0, 8)}`;
}

const connectionOptions = (connectionString: string): pg.ClientConfig => ({
  connectionString,
  connectionTimeoutMillis: 3000,
  keepAlive: true,
  application_name: applicationName(connectionString),
});

export interface Timeouts {
  /** After this long we abandon a statement and close its connection. */
  clientMs: number;
  /**
   * After this long the server ends a statement, or a transaction whose client is silent. It is the shorter timeout, so
   * a statement that we have abandoned can neither keep its locks nor be committed late.
   */
  serverMs: number;
}

export const SERVING: Timeouts = { clientMs: 8000, serverMs: 6000 };
export const MIGRATING: Timeouts = { clientMs: 3_600_000, serverMs: 3_000_000 };

/** Whether an error is about data, constraints, syntax or size. After any other, the connection's state is unknown. */
const isAboutStatement = (error: unknown): boolean =>
  error instanceof pg.DatabaseError && /^(22|23|2B|42|54|25P02)/.test(error.code ?? '');

/** Whether the server cancelled the statement, which says nothing about the health of other connections. */
const wasCancelled = (error: unknown): boolean =>
  error instanceof pg.DatabaseError && /^(57014|40|25P03)/.test(error.code ?? '');

const settings = ({ serverMs }: Timeouts, scope: 'session' | 'local'): string =>
  `set ${scope} statement_timeout = ${serverMs}; set ${scope} idle_in_transaction_session_timeout = ${serverMs};
   select set_config('synchronous_commit', 'on', ${scope === 'local'}) where current_setting('synchronous_commit') = 'off'`;

const socketOf = (client: pg.ClientBase): { destroy(error?: Error): void } =>
  (client as pg.Client).connection.stream;

/** A connection pool that destroys every connection whose state is unknown. */
class FailSafePool implements PostgresPool {
  private readonly pool: pg.Pool;
  /** The open connections, each with the generation in which it was set up, or undefined before that. */
  private readonly clients = new Map<pg.PoolClient, number | undefined>();
  /** Rises when a connection fails. Older connections are then not used again, because a failover breaks them all. */
  private generation = 0;

  constructor(
    connectionString: string,
    private readonly timeouts: Timeouts,
  ) {
    this.pool = new pg.Pool({ ...connectionOptions(connectionString), pipeline: true });
    // A lost connection fails its next statement. Without a listener, its error event would end the process.
    this.pool.on('error', () => undefined);
    this.pool.on('connect', (client) => {
      this.clients.set(client, undefined);
      client.on('error', () => undefined).on('end', () => this.clients.delete(client));
    });
    // The socket is destroyed, because a graceful close would stay open if the server does not respond.
    this.pool.on('remove', (client) => socketOf(client).destroy());
  }

  async connect(): Promise<PostgresPoolClient> {
    const client = await this.take();
    let inDoubt = false;
    let inTransaction = false;
    /** A `begin` that is sent together with the next statement, since each round trip waits for a busy event loop. */
    let pendingBegin: string | undefined;
    const send = async (text: string, values?: unknown[]): Promise<pg.QueryResult> => {
      if (inDoubt) throw new DatabaseUnavailableError('the connection was lost');
      const begun = pendingBegin && this.queryWithTimeout(client, pendingBegin);
      pendingBegin = undefined;
      try {
        return (await Promise.all([this.queryWithTimeout(client, text, values), Promise.resolve(begun)]))[0];
      } catch (error) {
        inDoubt ||= error instanceof DatabaseUnavailableError;
        throw error;
      }
    };
    // The settings are repeated, since a pooler such as PgBouncer gives each transaction any of its connections.
    const begin = (text: string): { command: 'BEGIN'; rows: [] } => {
      inTransaction = true;
      pendingBegin = `${text}; ${settings(this.timeouts, 'local')}`;
      return { command: 'BEGIN', rows: [] };
    };
    const query = async (
      text: string,
      values: unknown[],
    ): Promise<pg.QueryResult | { command: 'BEGIN' | 'ROLLBACK'; rows: [] }> => {
      // Closing the connection rolls back, and the error that led here must not be hidden.
      if (text === 'rollback' && inDoubt) return { command: 'ROLLBACK', rows: [] };
      if (/^(begin|start transaction)/.test(text)) return begin(text);
      if (inTransaction || /^\s*select\b/.test(text) || text.endsWith(HARMLESS_IF_LATE)) {
        const result = await send(text, values);
        if (text === 'commit' || text === 'rollback') inTransaction = false;
        return result;
      }
      // A single write gets a transaction too. Otherwise one that hung in transit could be applied much later, and undo
      // a newer write.
      begin('begin');
      try {
        return await send(text, values);
      } finally {
        // After an error in the statement, this rolls back.
        if (!inDoubt) await send('commit');
        inTransaction = false;
      }
    };
    const release = (): void => {
      if (inDoubt || inTransaction) socketOf(client).destroy();
      client.release(inDoubt || inTransaction);
    };
    return { query, release } as unknown as PostgresPoolClient;
  }

  /** Closes all connections without waiting for statements in progress, which fail. */
  async end(): Promise<void> {
    const ended = this.pool.end();
    for (const client of this.clients.keys()) socketOf(client).destroy();
    await Promise.race([ended, new Promise((resolve) => setTimeout(resolve, 100))]);
  }

  private async take(): Promise<pg.PoolClient> {
    for (;;) {
      const client = await this.pool.connect().catch((error: unknown) => {
        throw new DatabaseUnavailableError(error);
      });
      if (this.clients.get(client) === undefined) return this.setUp(client);
      if (this.clients.get(client) === this.generation) return client;
      socketOf(client).destroy();
      client.release(true);
    }
  }

  private async setUp(client: pg.PoolClient): Promise<pg.PoolClient> {
    this.clients.set(client, this.generation);
    try {
      await this.queryWithTimeout(client, settings(this.timeouts, 'session'));
      return client;
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  private async queryWithTimeout(
    client: pg.PoolClient,
    text: string,
    values?: unknown[],
  ): Promise<pg.QueryResult> {
    const { clientMs } = this.timeouts;
    const generation = this.clients.get(client);
    const timer = setTimeout(
      () => socketOf(client).destroy(new Error(`no answer within ${clientMs / 1000} s`)),
      clientMs,
    );
    try {
      return await client.query(text, values);
    } catch (error) {
      if (isAboutStatement(error)) throw error;
      if (!wasCancelled(error) && generation === this.generation) this.generation++;
      throw new DatabaseUnavailableError(error);
    } finally {
      clearTimeout(timer);
    }
  }
}

export async function postgresDialect(location: string, timeouts: Timeouts): Promise<Dialect> {
  return new PostgresDialect({ pool: new FailSafePool(await driverUrl(location), timeouts) });
}

/** Listens to a channel on a connection of its own. `onEnd` is called when that has closed. */
export async function listenTo(
  connectionString: string,
  channel: string,
  hear: (notification: pg.Notification) => void,
  onEnd: () => void,
): Promise<{ close(): void }> {
  const client = new pg.Client({
    ...connectionOptions(await driverUrl(connectionString)),
    query_timeout: SERVING.clientMs,
  });
  const close = (): void => socketOf(client).destroy();
  client.on('error', close).on('notification', hear);
  try {
    await client.connect();
    await client.query(`listen ${channel}`);
  } catch (error) {
    close();
    throw new DatabaseUnavailableError(error);
  }
  client.once('end', onEnd);
  return { close };
}
