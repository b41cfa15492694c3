import { createHash } from 'node:crypto';
import { PostgresDialect, type Dialect, type PostgresPool, type PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { DatabaseUnavailableError } from './errors.js';

/**
 * The name of a deployment's connections in `pg_stat_activity`. Several deployments may share a database, each with
 * its own search path.
 */
export function applicationName(connectionString: string): string {
  const options = new URLSearchParams(connectionString.split('?')[1]).get('options') ?? '';
  return `fcs-aggregator ${createHash('sha256').update(options).digest('hex').slice(0, 8)}`;
}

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
  error instanceof pg.DatabaseError && /^(22|23|42|54|25P02)/.test(error.code ?? '');

/** Whether the server cancelled the statement, which says nothing about the health of other connections. */
const wasCancelled = (error: unknown): boolean =>
  error instanceof pg.DatabaseError && /^(57014|40|25P03)/.test(error.code ?? '');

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
    this.pool = new pg.Pool({
      connectionString,
      connectionTimeoutMillis: 3000,
      keepAlive: true,
      application_name: applicationName(connectionString),
    });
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
    const send = async (text: string, values?: unknown[]): Promise<pg.QueryResult> => {
      if (inDoubt) throw new DatabaseUnavailableError('the connection was lost');
      try {
        return await this.queryWithTimeout(client, text, values);
      } catch (error) {
        inDoubt ||= error instanceof DatabaseUnavailableError;
        throw error;
      }
    };
    const query = async (
      text: string,
      values: unknown[],
    ): Promise<pg.QueryResult | { command: 'ROLLBACK'; rows: [] }> => {
      // Closing the connection rolls back, and the error that led here must not be hidden.
      if (text === 'rollback' && inDoubt) return { command: 'ROLLBACK', rows: [] };
      if (/^(begin|start transaction)/.test(text)) inTransaction = true;
      if (inTransaction || /^\s*select\b/.test(text)) {
        const result = await send(text, values);
        if (text === 'commit' || text === 'rollback') inTransaction = false;
        return result;
      }
      // A single write gets a transaction too. Otherwise one that hung in transit could be applied much later, and undo
      // a newer write.
      inTransaction = true;
      await send('begin');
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
    const { serverMs } = this.timeouts;
    this.clients.set(client, this.generation);
    try {
      await this.queryWithTimeout(
        client,
        `set statement_timeout = ${serverMs}; set idle_in_transaction_session_timeout = ${serverMs};
         select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'`,
      );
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

export function postgresDialect(connectionString: string, timeouts: Timeouts): Dialect {
  return new PostgresDialect({ pool: new FailSafePool(connectionString, timeouts) });
}
