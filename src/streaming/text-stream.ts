import { SLICE_MS } from '../fairness/time-slicer.js';
import type { LazyText } from './lazy-text.js';

/** Large enough to be worth a turn of the compressor, and small enough to be collected young. */
const PIECE_BYTES = 128 * 1024;

/** Resolves when the caller may use the main thread again. */
export type NextSlice = () => Promise<void>;

/** Collects texts as UTF-8. */
class Piece {
  private bytes = Buffer.allocUnsafe(0);
  private length = 0;

  /** Gives the bytes that were collected before, if the text does not fit beside them. */
  add(text: string): Buffer | undefined {
    let full: Buffer | undefined;
    // No UTF-16 unit takes more than three bytes.
    if (this.length + 3 * text.length > this.bytes.length) {
      full = this.rest();
      this.bytes = Buffer.allocUnsafe(Math.max(PIECE_BYTES, Buffer.byteLength(text)));
      this.length = 0;
    }
    this.length += this.bytes.write(text, this.length);
    return full;
  }

  rest(): Buffer | undefined {
    return this.length > 0 ? this.bytes.subarray(0, this.length) : undefined;
  }
}

/** The text as pieces of UTF-8. They are made only as fast as they are read, and one slice of time per turn. */
export async function* piecesOf(text: LazyText, nextSlice: NextSlice): AsyncGenerator<Buffer, void> {
  // The iterators of the nested texts that are being read, the innermost last.
  const open: (Iterator<LazyText> | AsyncIterator<LazyText>)[] = [[text].values()];
  const piece = new Piece();
  let sliceEnd = performance.now() + SLICE_MS;
  for (let iterator = open.at(-1); iterator; iterator = open.at(-1)) {
    const step = iterator.next();
    const next: IteratorResult<LazyText, unknown> = step instanceof Promise ? await step : step;
    if (next.done) open.pop();
    else if (typeof next.value !== 'string') {
      const nested = next.value;
      open.push(Symbol.iterator in nested ? nested[Symbol.iterator]() : nested[Symbol.asyncIterator]());
    } else {
      const full = piece.add(next.value);
      if (full) yield full;
      if (!full && performance.now() < sliceEnd) continue;
      await nextSlice();
      sliceEnd = performance.now() + SLICE_MS;
    }
  }
  const last = piece.rest();
  if (last) yield last;
}
