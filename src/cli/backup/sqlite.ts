import { existsSync, realpathSync } from 'node:fs';
import { chmod, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import Libsql from 'libsql';
import { syncToDisk } from '../../config/files.js';
import { codeOf, SetupError } from '../../errors.js';
import type { DatabaseCopier } from './database-copier.js';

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

/** The file behind a symbolic link, so that a restore leaves the database on its volume. */
export const realPathOf = (path: string): string => (existsSync(path) ? realpathSync(path) : path);

export function sqliteCopier(given: string): DatabaseCopier {
  const path = realPathOf(given);
  return {
    kind: 'SQLite',

    dump(file) {
      if (!existsSync(path))
        throw new SetupError(`There is no database at ${path}, so there is nothing to back up.`);
      using(path, (database) =>
        database.exec(`pragma busy_timeout = 5000; vacuum into '${file.replaceAll("'", "''")}'`),
      );
      const schemaVersion = Number(
        using(file, (copy) => firstValue(copy, 'select max(version) from migrations')),
      );
      return Promise.resolve({ schemaVersion });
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

    async replace(file, _manifest, statements, suffix) {
      using(file, (copy) => {
        const verdict = firstValue(copy, 'pragma integrity_check');
        if (verdict !== 'ok')
          throw new SetupError(`The database in the backup is damaged: ${String(verdict)}`);
        copy.exec(`begin; ${statements.join('; ')}; commit`);
      });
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
