import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MEGABYTE } from '../units.js';

const SWEEP_BYTES = 8 * MEGABYTE;

type Collect = (options: { type: 'minor' }) => void;

/** Node has no other way to ask for a collection. */
function exposeCollector(): Collect {
  setFlagsFromString('--expose-gc');
  return runInNewContext('gc') as Collect;
}

/**
 * Frees the buffers that have passed on to a file. They lie outside V8's heap, so it would let some 100 MB
 * of them pile up, and the allocator would then keep that memory for good.
 */
export class Sweeper {
  private bytes = 0;
  private collect: Collect | undefined;

  passed(chunk: Buffer): void {
    this.bytes += chunk.length;
    if (this.bytes < SWEEP_BYTES) return;
    this.bytes = 0;
    (this.collect ??= exposeCollector())({ type: 'minor' });
  }
}
