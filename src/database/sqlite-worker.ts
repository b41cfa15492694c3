import { parentPort, workerData } from 'node:worker_threads';
import Libsql from 'libsql';
import { LRUCache } from 'lru-cache';
import { MEMORY_POOLS } from '../fairness/memory-pools.js';

/** `reader` sees only what is committed, so it need not wait for the transaction that `writer` is in. */
export type Statement = { on: 'reader' | 'writer'; sql: string; parameters: readonly unknown[] };
export type Answer = { rows: unknown[]; changes?: number } | { error: { message: string; code?: string } };

const PRAGMAS = ['busy_timeout = 5000', 'journal_mode = wal', 'synchronous = full', 'foreign_keys = on'];

const connections: Partial<Record<Statement['on'], Libsql.Database>> = {};
/**
 * The cache of prepared statements. Its size counts their last parameters, which a statement keeps until it runs again
 * or is garbage collected. The garbage collector cannot see that memory.
 */
const prepared = new LRUCache<string, Libsql.Statement>({ max: 200, maxSize: MEMORY_POOLS.sqliteStatements });

function open(): Libsql.Database {
  const opened = new Libsql(workerData as string);
  for (const pragma of PRAGMAS) opened.exec(`pragma ${pragma}`);
  return opened;
}

function run({ on, sql, parameters }: Statement): Answer {
  const key = on + sql;
  const statement = prepared.get(key) ?? (connections[on] ??= open()).prepare(sql);
  // A statement that failed may be left in mid-step, so it is cached again only after it has succeeded.
  prepared.delete(key);
  const answer = statement.reader
    ? { rows: statement.all(parameters) }
    : { rows: [], changes: statement.run(parameters).changes };
  const length = parameters.reduce((sum: number, value) => sum + String(value).length, sql.length);
  prepared.set(key, statement, { size: length });
  return answer;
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
