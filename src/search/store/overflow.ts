import { closeSync, readSync, writeSync } from 'node:fs';
import { notFound } from '../../errors.js';
import { openUnlinkedTempFile } from '../../streaming/temp-file.js';
import { MEMORY_POOLS } from '../../fairness/memory-pools.js';
import { MEGABYTE } from '../../units.js';
import type { Result, Search } from '../model.js';
import type { HitArray } from '../packed-hits.js';

/** Each search keeps this much in memory in any case, which bounds the number of open files. */
const MIN_BYTES_IN_MEMORY = MEGABYTE / 8;

/** How many bytes of one search's hits are in memory, and how many in its file. */
interface HitStorage {
  inMemory: number;
  inFile: number;
  /** The file descriptor. It is undefined until a file is needed, and after the search is released. */
  file?: number;
}

class ArrayInFile implements HitArray {
  constructor(
    private readonly storage: HitStorage,
    private readonly offset: number,
    readonly length: number,
  ) {}

  toString(): string {
    if (this.storage.file === undefined) throw notFound('search');
    const bytes = Buffer.allocUnsafe(this.length);
    return bytes.toString('utf8', 0, readSync(this.storage.file, bytes, 0, this.length, this.offset));
  }
}

/** Writes further hits to a temporary file per search, once the stored searches have filled their share of memory. */
export class Overflow {
  private readonly storages = new WeakMap<Search, HitStorage>();
  private inMemory = 0;

  /**
   * Returns the result to store, with its new hit arrays in the file if memory is full. The first `known` arrays are
   * already stored.
   */
  keep(search: Search, result: Result, known: number): Result {
    if (result.pages.length <= known) return result;
    const storage = this.storages.get(search) ?? { inMemory: 0, inFile: 0 };
    this.storages.set(search, storage);
    const pages = result.pages.map((array, index) => {
      if (index < known) return array;
      const isFull =
        this.inMemory > MEMORY_POOLS.keptHits && storage.inMemory + array.length > MIN_BYTES_IN_MEMORY;
      const stored = isFull && Buffer.isBuffer(array) && write(storage, array);
      if (stored) return stored;
      storage.inMemory += array.length;
      this.inMemory += array.length;
      return array;
    });
    return { ...result, pages };
  }

  /** Closes the search's file, and aborts the responses that are streaming the search. */
  release(search: Search): void {
    for (const end of search.readers) end();
    const storage = this.storages.get(search);
    if (!storage) return;
    this.storages.delete(search);
    this.inMemory -= storage.inMemory;
    if (storage.file !== undefined) closeSync(storage.file);
    storage.file = undefined;
  }
}

/** Appends a hit array to the search's file. Returns undefined if that fails, and the array then stays in memory. */
function write(storage: HitStorage, array: Buffer): HitArray | undefined {
  storage.file ??= openUnlinkedTempFile();
  try {
    if (
      storage.file === undefined ||
      writeSync(storage.file, array, 0, array.length, storage.inFile) < array.length
    )
      return undefined;
  } catch {
    return undefined;
  }
  storage.inFile += array.length;
  return new ArrayInFile(storage, storage.inFile - array.length, array.length);
}
