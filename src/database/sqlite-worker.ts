import { parentPort, workerData } from 'node:worker_threads';
import Libsql from 'libsql';
import { LRUCache } from 'lru-cache';
import { MEMORY_POOLS } from '../fairness/memory-pools.js';

/**
 * `reader` sees only what is committed, so it need not wait for a transaction. `writer` is a write that is committed
 * by itself, and `transaction` is a statement after `begin`.
 */
export type Statement = 'begin' | Query;
type Query = { on: 'reader' | 'writer' | 'transaction'; sql: string; parameters: readonly unknown[] };
export type Answer = { rows: unknown[]; changes?: number } | { error: { message: string; code?: string } };

const PRAGMAS = ['busy_timeout = 0', 'journal_mode = wal', 'synchronous = full', 'foreign_keys = on'];

const connections: Partial<Record<'reader' | 'writer', Libsql.Database>> = {};
/**
 * The cache of prepared statements. Its size counts their last parameters, which a statement keeps until it runs again
 * or is garbage collected. The garbage collector cannot see that memory.
 */
const prepared = new LRUCache<string, Libsql.Statement>({ max: 200, maxSize: MEMORY_POOLS.sqliteStatements });

function open(): Libsql.Database {
  const opened = new Libsql(workerData as string);
  try {
    for (const pragma of PRAGMAS) opened.exec(`pragma ${pragma}`);
    return opened;
  } catch (error) {
    opened.close();
    throw error;
  }
}

function query({ on, sql, parameters }: Query): Answer {
  const name = on === 'reader' ? on : 'writer';
  const key = name + sql;
  const statement = prepared.get(key) ?? (connections[name] ??= open()).prepare(sql);
  // A statement that failed may be left in mid-step, so it is cached again only after it has succeeded.
  prepared.delete(key);
  const answer = statement.reader
    ? { rows: statement.all(parameters) }
    : { rows: [], changes: statement.run(parameters).changes };
  const length = parameters.reduce((sum: number, value) => sum + String(value).length, sql.length);
  prepared.set(key, statement, { size: length });
  return answer;
}

/** Every write takes its lock with `exec`. A prepared statement that met a lock would stay open, and block commits. */
function run(statement: Statement): Answer {
  if (statement !== 'begin' && statement.on !== 'writer') return query(statement);
  const writer = (connections.writer ??= open());
  writer.exec('begin immediate');
  if (statement === 'begin') return { rows: [] };
  try {
    const answer = query(statement);
    writer.exec('commit');
    return answer;
  } finally {
    if (writer.inTransaction) writer.exec('rollback');
  }
}

parentPort?.on('message', (statement: Statement | 'close') => {
  if (statement === 'close') {
    for (const connection of Object.values(connections)) connection.close();
    return parentPort?.close();
  }
  try {
    parentPort?.postMessage(run(statement));
  } catch (error) {
    const { message, code } = error as NodeJS.ErrnoException;
    parentPort?.postMessage({ error: { message, code } } satisfies Answer);
  }
});
