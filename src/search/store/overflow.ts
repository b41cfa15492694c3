import { closeSync, readSync, writeSync } from 'node:fs';
import { notFound } from '../../errors.js';
import { openNamelessFile } from '../../outbound/spool.js';
import { MEGABYTE } from '../../units.js';
import type { Result, Search } from '../model.js';
import type { HitArray } from '../packed-hits.js';

const MAX_BYTES_IN_MEMORY = 24 * MEGABYTE;
/** Each search keeps this much in memory in any case, which bounds the number of open files. */
const MIN_BYTES_IN_MEMORY = MEGABYTE / 8;

/** Where one search's hits are. */
interface Place {
  inMemory: number;
  inFile: number;
  /** Undefined before it is needed, and once the search has gone. */
  file?: number;
}

class ArrayInFile implements HitArray {
  constructor(
    private readonly place: Place,
    private readonly offset: number,
    readonly length: number,
  ) {}

  toString(): string {
    if (this.place.file === undefined) throw notFound('search');
    const bytes = Buffer.allocUnsafe(this.length);
    return bytes.toString('utf8', 0, readSync(this.place.file, bytes, 0, this.length, this.offset));
  }
}

/** Once kept searches fill their part of the memory, further hits go to a temporary file for each search. */
export class Overflow {
  private readonly places = new WeakMap<Search, Place>();
  private inMemory = 0;

  /** The result to keep. The first `known` of its arrays were given before. */
  keep(search: Search, result: Result, known: number): Result {
    if (result.pages.length <= known) return result;
    const place = this.places.get(search) ?? { inMemory: 0, inFile: 0 };
    this.places.set(search, place);
    const pages = result.pages.map((array, index) => {
      if (index < known) return array;
      const isFull =
        this.inMemory > MAX_BYTES_IN_MEMORY && place.inMemory + array.length > MIN_BYTES_IN_MEMORY;
      const stored = isFull && Buffer.isBuffer(array) && write(place, array);
      if (stored) return stored;
      place.inMemory += array.length;
      this.inMemory += array.length;
      return array;
    });
    return { ...result, pages };
  }

  /** Closes the search's file, and breaks off the replies that are being read from it. */
  release(search: Search): void {
    for (const end of search.readers) end();
    const place = this.places.get(search);
    if (!place) return;
    this.places.delete(search);
    this.inMemory -= place.inMemory;
    if (place.file !== undefined) closeSync(place.file);
    place.file = undefined;
  }
}

/** Undefined if the disk does not take it, whereupon it stays in memory. */
function write(place: Place, array: Buffer): HitArray | undefined {
  place.file ??= openNamelessFile();
  try {
    if (
      place.file === undefined ||
      writeSync(place.file, array, 0, array.length, place.inFile) < array.length
    )
      return undefined;
  } catch {
    return undefined;
  }
  place.inFile += array.length;
  return new ArrayInFile(place, place.inFile - array.length, array.length);
}
