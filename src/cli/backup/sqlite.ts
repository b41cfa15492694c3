import { existsSync, realpathSync } from 'node:fs';
import { chmod, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import Libsql from 'libsql';
import { syncToDisk } from '../../config/files.js';
import { codeOf, SetupError } from '../../errors.js';
import type { DatabaseCopier } from './database-copier.js';
import { copyRows, withDatabase, type RowSource } from './rows.js';

function using<T>(path: string, work: (database: Libsql.Database) => T): T {
  const database = new Libsql(path);
  try {
    return work(database);
  } finally {
    database.close();
  }
}

const firstValue = (database: Libsql.Database, query: string): unknown =>
  (database.prepare(query).raw().all()[0] as unknown[])[0];

/** Throws if a copy is damaged. Runs `statements` on it, and gives its schema version. */
export function checkCopy(file: string, statements: string[] = []): number {
  return using(file, (copy) => {
    const verdict = firstValue(copy, 'pragma integrity_check');
    if (verdict !== 'ok') throw new SetupError(`The database is damaged: ${String(verdict)}`);
    if (statements.length > 0) copy.exec(`begin; ${statements.join('; ')}; commit`);
    return Number(firstValue(copy, 'select max(version) from migrations'));
  });
}

/** Writes rows of that schema version to a new file, which needs no write-ahead log beside it. */
export async function writeCopy(rows: RowSource, version: number, file: string): Promise<void> {
  const filled = `${file}.rows`;
  await withDatabase(filled, (target) => copyRows(rows, version, target, false));
  await sqliteCopier(filled).dump(file);
}

/** The file behind a symbolic link, so that a restore leaves the database on its volume. */
export const realPathOf = (path: string): string => (existsSync(path) ? realpathSync(path) : path);

export function sqliteCopier(given: string): DatabaseCopier {
  const path = realPathOf(given);
  return {
    dump(file) {
      if (!existsSync(path))
        throw new SetupError(`There is no database at ${path}, so there is nothing to back up.`);
      using(path, (database) =>
        database.exec(`pragma busy_timeout = 5000; vacuum into '${file.replaceAll("'", "''")}'`),
      );
      return Promise.resolve(checkCopy(file));
    },

    /** Each open connection holds a shared lock on the file. */
    isInUse() {
      try {
        if (existsSync(path))
          using(path, (database) =>
            database.exec('pragma locking_mode = exclusive; begin exclusive; rollback'),
          );
        return Promise.resolve(false);
      } catch (error) {
        // One that is damaged is what a restore is for.
        return Promise.resolve(codeOf(error).startsWith('SQLITE_BUSY'));
      }
    },

    async replace(file, suffix) {
      await chmod(file, 0o600);
      await syncToDisk(file);
      const aside = existsSync(path) ? path + suffix : undefined;
      // The write-ahead log goes first, since SQLite would replay it onto the restored file.
      for (const ending of ['-wal', '-journal', ''])
        if (existsSync(path + ending)) await rename(path + ending, path + suffix + ending);
      await rm(`${path}-shm`, { force: true });
      await rename(file, path);
      await syncToDisk(dirname(path));
      return aside;
    },
  };
}
