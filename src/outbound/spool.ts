import { closeSync, readSync, writeFileSync } from 'node:fs';
import { openUnlinkedTempFile } from '../streaming/temp-file.js';
import { MEGABYTE } from '../units.js';

export const LARGE_BYTES = MEGABYTE / 4;
/** The memory that a buffer takes in addition to its bytes. It matters when a server sends one byte at a time. */
const CHUNK_OVERHEAD_BYTES = 200;

/**
 * Buffers a body while it arrives: a small one in memory, a large one in a temporary file. So endless replies do not
 * add up in memory, and none has to wait for another. Its user must call `take` or `discard` in the end.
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
      this.file = openUnlinkedTempFile();
    }
    if (this.file === undefined) return;
    const unwritten = this.joined();
    try {
      writeFileSync(this.file, unwritten);
    } catch {
      // The disk is full, so the body is kept in memory from here on.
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

  /** Returns the chunks as one buffer, and empties `chunks`. */
  private joined(): Buffer {
    const { chunks } = this;
    this.chunks = [];
    return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
  }
}
