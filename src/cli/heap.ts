import { setFlagsFromString } from 'node:v8';
import { MEGABYTE } from '../units.js';

/** By how many percent the heap may grow between full collections, in a process of this size. */
function growthAt(residentBytes: number): number {
  if (residentBytes < 400 * MEGABYTE) return 100;
  return residentBytes < 500 * MEGABYTE ? 25 : 10;
}

/** Corrects two guesses that V8 gets wrong for work that comes in bursts. V8 reads both flags as it runs. */
export function tuneHeap(): void {
  // Once a large reply or a scan has kept XML trees alive for a moment, V8 would make all later ones in the
  // old generation, where a dead tree keeps its strings alive until the next full collection.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // After a quiet spell V8 would let the heap grow by a tenth, and collect it whole every few searches.
  // After a busy one it would allow four times the size. This makes it twice, or less while the process is large.
  const setGrowth = (): void => {
    try {
      setFlagsFromString(`--heap-growing-percent=${growthAt(process.memoryUsage.rss())}`);
    } catch {
      // The size is read from a file, and none can be opened now. The last setting stays.
    }
  };
  setGrowth();
  setInterval(setGrowth, 1000).unref();
}
