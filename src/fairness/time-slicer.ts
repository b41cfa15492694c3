import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { RoundRobin } from './round-robin.js';

export const SLICE_MS = 4;

const LONG_TURN_MS = 25;
const LONGEST_DEFERRAL_MS = 50;

/** Called from a promise's continuation, this resolves once all other continuations have run. */
const afterMicrotasks = (): Promise<void> => new Promise((resolve) => process.nextTick(resolve));

/**
 * Shares the main thread among callers. Work that may take milliseconds awaits `turn` first. Turns go to
 * the callers in rotation, and after each slice of time the event loop gets to its sockets and timers.
 */
export class TimeSlicer {
  private readonly waiting = new RoundRobin<() => void>();
  private serving = false;
  private deferred = false;

  /** Puts the next slice off by a round. Node accepts one connection per round, so a burst of them needs quick rounds. */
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
    while (!this.waiting.isEmpty) {
      const latest = performance.now() + LONGEST_DEFERRAL_MS;
      do {
        this.deferred = false;
        await setImmediate();
      } while (this.deferred && performance.now() < latest);
      const end = performance.now() + SLICE_MS;
      do {
        this.waiting.shift()?.();
        await afterMicrotasks();
      } while (!this.waiting.isEmpty && performance.now() < end);
      // A request needs several rounds, and should not meet a long turn in each of them.
      if (performance.now() > end + LONG_TURN_MS) await sleep(SLICE_MS);
    }
    this.serving = false;
  }
}
