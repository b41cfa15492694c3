import { rmSync, statSync, writeFileSync } from 'node:fs';
import Libsql from 'libsql';
import { codeOf, messageOf, SetupError } from '../errors.js';

const inodeOf = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.ino;

/**
 * Takes a lock that the system frees when the process dies, and gives the function that frees it. Undefined
 * while another holds it. Node has no file locks of its own, so this is SQLite's, on an empty file.
 */
export function tryLock(path: string): (() => void) | undefined {
  let file: Libsql.Database | undefined;
  try {
    // Only what is empty is a lock, and nobody can hold what is not.
    if (statSync(path, { throwIfNoEntry: false })?.size) rmSync(path);
    if (inodeOf(path) === undefined) writeFileSync(path, '', { flag: 'a', mode: 0o600 });
    const inode = inodeOf(path);
    const held = (file = new Libsql(path));
    held.exec('pragma journal_mode = memory; begin exclusive');
    // The holder before us deletes the file, and we may have opened it just before.
    if (inode !== undefined && inodeOf(path) === inode) {
      return () => {
        rmSync(path, { force: true });
        held.close();
      };
    }
  } catch (error) {
    if (codeOf(error) !== 'SQLITE_BUSY') {
      file?.close();
      throw new SetupError(`Cannot write ${path}: ${messageOf(error)}`);
    }
  }
  file?.close();
  return undefined;
}
