import { Readable } from 'node:stream';
import { ZipFile } from 'yazl';
import type { LazyText } from '../streaming/lazy-text.js';
import { piecesOf, type NextSlice } from '../streaming/text-stream.js';

/**
 * The files of a ZIP archive by name, in archive order. A plain string is stored uncompressed, with its size in the
 * header before it. Any other text is compressed as a stream.
 */
export type ZipEntries = Record<string, LazyText>;

/** Generates a ZIP archive as a stream of buffers. */
export async function* zipped(entries: ZipEntries, nextSlice: NextSlice): AsyncGenerator<Buffer, void> {
  const zip = new ZipFile();
  const output = zip.outputStream as Readable;
  const sources: Readable[] = [];
  for (const [name, text] of Object.entries(entries)) {
    if (typeof text === 'string') {
      zip.addBuffer(Buffer.from(text), name, { compress: false });
      continue;
    }
    const source = Readable.from(piecesOf(text, nextSlice), { objectMode: false });
    sources.push(source.on('error', (error) => output.destroy(error)));
    zip.addReadStream(source, name, { compressionLevel: 3 });
  }
  zip.end();
  try {
    for await (const piece of output) yield piece as Buffer;
  } finally {
    for (const source of sources) source.destroy();
  }
}
