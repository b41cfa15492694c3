import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MEGABYTE } from '../units.js';

export const LARGE_BYTES = MEGABYTE / 4;
/** What a buffer takes beside its bytes, which counts when a server sends them one by one. */
const CHUNK_OVERHEAD_BYTES = 200;

/** A file that has no name, so that it goes with its descriptor. Undefined where none can be made. */
export function openNamelessFile(): number | undefined {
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

/**
 * Holds a body while it arrives: a small one in memory, a large one in a temporary file. So endless replies
 * do not add up in memory, and none has to wait for another. It must end in `take` or `discard`.
 */
export class Spool {
  bytes = 0;
  private chunks: Buffer[] = [];
  private large = false;
  private file: number | undefined;

  add(chunk: Buffer): void {
    this.bytes += chunk.length;
    this.chunks.push(chunk);
    if (!this.large && this.bytes + this.chunks.length * CHUNK_OVERHEAD_BYTES > LARGE_BYTES) {
      this.large = true;
      this.file = openNamelessFile();
    }
    if (this.file === undefined) return;
    const unwritten = this.joined();
    try {
      writeFileSync(this.file, unwritten);
    } catch {
      // The disk is full, so the body goes on in memory.
      this.chunks = [this.take().subarray(0, this.bytes - unwritten.length), unwritten];
    }
  }

  take(): Buffer {
    if (this.file === undefined) return this.joined();
    try {
      const body = Buffer.allocUnsafe(this.bytes);
      return body.subarray(0, readSync(this.file, body, 0, this.bytes, 0));
    } finally {
      this.discard();
    }
  }

  discard(): void {
    if (this.file !== undefined) closeSync(this.file);
    this.file = undefined;
    this.chunks = [];
  }

  /** Empties `chunks`. */
  private joined(): Buffer {
    const { chunks } = this;
    this.chunks = [];
    return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
  }
}
