import { mkdir, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CompiledQuery,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
  type DatabaseConnection,
  type Dialect,
  type Driver,
  type QueryResult,
} from 'kysely';
import { DatabaseUnavailableError } from './errors.js';
import { SqliteThread } from './sqlite-thread.js';
import type { Answer, Statement } from './sqlite-worker.js';

const UNAVAILABLE = /^SQLITE_(FULL|IOERR|READONLY|BUSY|CANTOPEN)/;

/** How long another program may hold a lock before statements that need it fail. */
const LOCK_WAIT_MS = 1000;
const LOCK_RETRY_MS = 20;
/** A lock that was last met longer ago than this is taken for a new one, and waited for again. */
const SAME_LOCK_MS = 5000;
/** A thread that has died is replaced, but not more often than this. */
const RESTART_MS = 1000;

const isLocked = (answer: Answer): boolean =>
  'error' in answer && /^SQLITE_BUSY/.test(answer.error.code ?? '');

function resultOf<R>(answer: Answer): QueryResult<R> {
  if ('error' in answer) {
    const error = Object.assign(new Error(answer.error.message), { code: answer.error.code });
    throw UNAVAILABLE.test(error.code ?? '') ? new DatabaseUnavailableError(error) : error;
  }
  return {
    rows: answer.rows as R[],
    numAffectedRows: answer.changes === undefined ? undefined : BigInt(answer.changes),
  };
}

class SqliteDriver implements Driver {
  private thread: SqliteThread;
  /** Resolves when all writers that have queued so far have released the write lock. */
  private writers: Promise<void> = Promise.resolve();
  /** A transaction stays with its thread, since a new one would commit its later statements one by one. */
  private transaction:
    { connection: DatabaseConnection; thread: SqliteThread; release: () => void } | undefined;
  /** When reads and writes first and last met another program's lock, unless one has got through since. */
  private readonly locks = new Map<'reader' | 'writer', { first: number; last: number }>();
  private closed = false;

  constructor(private readonly path: string) {
    this.thread = new SqliteThread(path);
  }

  init(): Promise<void> {
    return Promise.resolve();
  }

  acquireConnection(): Promise<DatabaseConnection> {
    const connection: DatabaseConnection = {
      executeQuery: async <R>({ sql, parameters, query }: CompiledQuery): Promise<QueryResult<R>> => {
        if (this.transaction?.connection === connection)
          return resultOf(await this.transaction.thread.send({ on: 'transaction', sql, parameters }));
        if (query.kind === 'SelectQueryNode')
          return this.pastLocks('reader', () => this.send({ on: 'reader', sql, parameters }));
        return this.pastLocks('writer', async () => {
          const release = await this.acquireWriteLock();
          try {
            return this.send({ on: 'writer', sql, parameters });
          } finally {
            release();
          }
        });
      },
      streamQuery: () => {
        throw new Error('Rows are read in batches, and never as a stream');
      },
    };
    return Promise.resolve(connection);
  }

  releaseConnection(connection: DatabaseConnection): Promise<void> {
    if (this.transaction?.connection === connection) {
      this.transaction.release();
      this.transaction = undefined;
    }
    return Promise.resolve();
  }

  async beginTransaction(connection: DatabaseConnection): Promise<void> {
    await this.pastLocks('writer', async () => {
      const release = await this.acquireWriteLock();
      try {
        const answer = await this.send('begin');
        if (!('error' in answer)) this.transaction = { connection, thread: this.thread, release };
        return answer;
      } finally {
        if (this.transaction?.connection !== connection) release();
      }
    });
  }

  async commitTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw('commit'));
  }

  /**
   * Errors are ignored: on a full disk SQLite has already rolled back, and this failure must not hide the original one.
   */
  async rollbackTransaction(connection: DatabaseConnection): Promise<void> {
    if (this.transaction?.connection !== connection) return;
    await connection.executeQuery(CompiledQuery.raw('rollback')).catch(() => undefined);
  }

  async destroy(): Promise<void> {
    const release = await this.acquireWriteLock();
    this.closed = true;
    release();
    await this.thread.close();
  }

  /** Waits for the write lock, and resolves with the function that releases it. */
  private async acquireWriteLock(): Promise<() => void> {
    const before = this.writers;
    let release = (): void => undefined;
    this.writers = new Promise((resolve) => (release = resolve));
    await before;
    return release;
  }

  /** Waits for another program's lock here and not in the thread, where it would hold up every other statement. */
  private async pastLocks<R>(
    kind: 'reader' | 'writer',
    attempt: () => Promise<Answer>,
  ): Promise<QueryResult<R>> {
    for (;;) {
      const answer = await attempt();
      if (!isLocked(answer)) {
        this.locks.delete(kind);
        return resultOf(answer);
      }
      const [last, earlier] = [performance.now(), this.locks.get(kind)];
      const first = earlier && last - earlier.last < SAME_LOCK_MS ? earlier.first : last;
      this.locks.set(kind, { first, last });
      if (last - first >= LOCK_WAIT_MS)
        throw new DatabaseUnavailableError('another program has locked the database');
      await sleep(LOCK_RETRY_MS);
    }
  }

  private send(statement: Statement): Promise<Answer> {
    if (this.closed) throw new DatabaseUnavailableError('the database is closed');
    if (this.thread.endedBy && performance.now() - this.thread.startedAt >= RESTART_MS)
      this.thread = new SqliteThread(this.path);
    return this.thread.send(statement);
  }
}

export async function sqliteDialect(path: string): Promise<Dialect> {
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await (await open(path, 'a', 0o600)).close();
  return {
    createDriver: () => new SqliteDriver(path),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createAdapter: () => new SqliteAdapter(),
    createIntrospector: (database) => new SqliteIntrospector(database),
  };
}
