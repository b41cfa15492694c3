import { SLICE_MS } from '../fairness/time-slicer.js';
import type { LazyText } from './lazy-text.js';

/**
 * The size of a chunk: large enough to be worth a call to the compressor, and small enough for the young generation's
 * garbage collection.
 */
const CHUNK_BYTES = 128 * 1024;

/** Resolves when the caller may use the main thread again. */
export type NextSlice = () => Promise<void>;

/** Collects texts as UTF-8. */
class ChunkBuffer {
  private bytes = Buffer.allocUnsafe(0);
  private length = 0;

  /** Appends a text. If it does not fit, this starts a new buffer and returns the previous one. */
  add(text: string): Buffer | undefined {
    let full: Buffer | undefined;
    // No UTF-16 unit takes more than three bytes.
    if (this.length + 3 * text.length > this.bytes.length) {
      full = this.rest();
      this.bytes = Buffer.allocUnsafe(Math.max(CHUNK_BYTES, Buffer.byteLength(text)));
      this.length = 0;
    }
    this.length += this.bytes.write(text, this.length);
    return full;
  }

  rest(): Buffer | undefined {
    return this.length > 0 ? this.bytes.subarray(0, this.length) : undefined;
  }
}

/**
 * Streams a text as chunks of UTF-8. They are made only as fast as they are read, and it awaits `nextSlice` after each
 * chunk or time slice.
 */
export async function* piecesOf(text: LazyText, nextSlice: NextSlice): AsyncGenerator<Buffer, void> {
  // The iterators of the nested texts that are being read, the innermost last.
  const open: (Iterator<LazyText> | AsyncIterator<LazyText>)[] = [[text].values()];
  const chunk = new ChunkBuffer();
  let sliceEnd = performance.now() + SLICE_MS;
  for (let iterator = open.at(-1); iterator; iterator = open.at(-1)) {
    const step = iterator.next();
    const next: IteratorResult<LazyText, unknown> = step instanceof Promise ? await step : step;
    if (next.done) open.pop();
    else if (typeof next.value !== 'string') {
      const nested = next.value;
      open.push(Symbol.iterator in nested ? nested[Symbol.iterator]() : nested[Symbol.asyncIterator]());
    } else {
      const full = chunk.add(next.value);
      if (full) yield full;
      if (!full && performance.now() < sliceEnd) continue;
      await nextSlice();
      sliceEnd = performance.now() + SLICE_MS;
    }
  }
  const last = chunk.rest();
  if (last) yield last;
}
