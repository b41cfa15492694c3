import { randomUUID } from 'node:crypto';
import { openSync, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/**
 * Opens a temporary file and unlinks it, so that it is deleted when closed. Returns undefined if it cannot be created.
 */
export function openUnlinkedTempFile(): number | undefined {
  const path = join(tmpdir(), `fcs-${randomUUID()}`);
  let file: number;
  try {
    file = openSync(path, 'wx+', 0o600);
  } catch {
    return undefined;
  }
  unlinkSync(path);
  return file;
}
