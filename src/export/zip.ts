import { Readable } from 'node:stream';
import { ZipFile } from 'yazl';
import type { LazyText } from '../streaming/lazy-text.js';
import { piecesOf, type NextSlice } from '../streaming/text-stream.js';

/** By name, in the order of the archive. A plain string is stored as it is, with its size in front of it. */
export type ZipEntries = Record<string, LazyText>;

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
