import { Readable } from 'node:stream';

/** Large enough to be worth a turn of the compressor, and small enough to be collected young. */
const PIECE_BYTES = 128 * 1024;

function* piecesOf(texts: Iterable<string>): Generator<Buffer> {
  let piece = Buffer.allocUnsafe(0);
  let length = 0;
  for (const text of texts) {
    // No UTF-16 unit takes more than three bytes.
    if (length + 3 * text.length > piece.length) {
      if (length > 0) yield piece.subarray(0, length);
      piece = Buffer.allocUnsafe(Math.max(PIECE_BYTES, 3 * text.length));
      length = 0;
    }
    length += piece.write(text, length);
  }
  if (length > 0) yield piece.subarray(0, length);
}

/** The texts as UTF-8, made only as fast as they are read, so that a large body is never in memory whole. */
export function textStream(texts: Iterable<string>): Readable {
  return Readable.from(piecesOf(texts), { objectMode: false });
}
