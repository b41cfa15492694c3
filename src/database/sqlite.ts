import { once } from 'node:events';
import { mkdir, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Worker } from 'node:worker_threads';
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
import type { Answer, Statement } from './sqlite-worker.js';

const UNAVAILABLE = /^SQLITE_(FULL|IOERR|READONLY|BUSY|CANTOPEN)/;

/** SQLite in a thread, since each commit waits for the disk. Statements are answered in the order they were sent. */
class SqliteThread implements Driver {
  private readonly worker: Worker;
  private readonly unanswered: ((answer: Answer) => void)[] = [];
  /** Resolves when all writers that have queued so far have released the write lock. */
  private writers: Promise<void> = Promise.resolve();
  private transaction: { connection: DatabaseConnection; release: () => void } | undefined;
  private closed = false;

  constructor(path: string) {
    const options = { workerData: path, execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 4 } };
    this.worker = new Worker(new URL('sqlite-worker.js', import.meta.url), options);
    this.worker.on('message', (answer: Answer) => this.unanswered.shift()?.(answer));
  }

  init(): Promise<void> {
    return Promise.resolve();
  }

  acquireConnection(): Promise<DatabaseConnection> {
    const connection: DatabaseConnection = {
      executeQuery: async <R>({ sql, parameters, query }: CompiledQuery): Promise<QueryResult<R>> => {
        if (this.transaction?.connection === connection) return this.send({ on: 'writer', sql, parameters });
        if (query.kind === 'SelectQueryNode') return this.send({ on: 'reader', sql, parameters });
        const release = await this.acquireWriteLock();
        const answer = this.send<R>({ on: 'writer', sql, parameters });
        release();
        return answer;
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
    this.transaction = { connection, release: await this.acquireWriteLock() };
    await connection.executeQuery(CompiledQuery.raw('begin immediate'));
  }

  async commitTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw('commit'));
  }

  /**
   * Errors are ignored: on a full disk SQLite has already rolled back, and this failure must not hide the original one.
   */
  async rollbackTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw('rollback')).catch(() => undefined);
  }

  async destroy(): Promise<void> {
    const release = await this.acquireWriteLock();
    this.closed = true;
    release();
    this.worker.postMessage('close');
    await once(this.worker, 'exit');
  }

  /** Waits for the write lock, and resolves with the function that releases it. */
  private async acquireWriteLock(): Promise<() => void> {
    const before = this.writers;
    let release = (): void => undefined;
    this.writers = new Promise((resolve) => (release = resolve));
    await before;
    return release;
  }

  private async send<R>(statement: Statement): Promise<QueryResult<R>> {
    if (this.closed) throw new DatabaseUnavailableError('the database is closed');
    this.worker.postMessage(statement);
    const answer = await new Promise<Answer>((resolve) => this.unanswered.push(resolve));
    if ('error' in answer) {
      const error = Object.assign(new Error(answer.error.message), { code: answer.error.code });
      throw UNAVAILABLE.test(error.code ?? '') ? new DatabaseUnavailableError(error) : error;
    }
    return {
      rows: answer.rows as R[],
      numAffectedRows: answer.changes === undefined ? undefined : BigInt(answer.changes),
    };
  }
}

export async function sqliteDialect(path: string): Promise<Dialect> {
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await (await open(path, 'a', 0o600)).close();
  return {
    createDriver: () => new SqliteThread(path),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createAdapter: () => new SqliteAdapter(),
    createIntrospector: (database) => new SqliteIntrospector(database),
  };
}
