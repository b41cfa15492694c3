import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { RoundRobin } from './round-robin.js';

export const SLICE_MS = 4;

const LONG_OVERRUN_MS = 25;
const LONGEST_DEFERRAL_MS = 50;

/** Called from a promise's continuation, this resolves once all other continuations have run. */
const afterMicrotasks = (): Promise<void> => new Promise((resolve) => process.nextTick(resolve));

/**
 * Shares the main thread among callers. Work that may take milliseconds awaits `nextSlice` first. Callers are served
 * round-robin, and after each time slice the event loop handles its sockets and timers.
 */
export class TimeSlicer {
  private readonly waiting = new RoundRobin<() => void>();
  private serving = false;
  private deferred = false;

  /**
   * Delays the next slice by one event loop iteration. Node accepts one connection per iteration, so a burst of
   * connections needs short iterations.
   */
  defer(): void {
    this.deferred = true;
  }

  nextSlice(caller: string): Promise<void> {
    return new Promise((resolve) => {
      this.waiting.push(caller, resolve);
      if (!this.serving) void this.serve();
    });
  }

  private async serve(): Promise<void> {
    this.serving = true;
    while (this.waiting.size > 0) {
      const latest = performance.now() + LONGEST_DEFERRAL_MS;
      do {
        this.deferred = false;
        await setImmediate();
      } while (this.deferred && performance.now() < latest);
      const end = performance.now() + SLICE_MS;
      do {
        this.waiting.shift()?.();
        await afterMicrotasks();
      } while (this.waiting.size > 0 && performance.now() < end);
      // Pause after a long slice, so that other requests can finish their I/O.
      if (performance.now() > end + LONG_OVERRUN_MS) await sleep(SLICE_MS);
    }
    this.serving = false;
  }
}
