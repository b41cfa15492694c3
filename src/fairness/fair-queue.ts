import { RoundRobin } from './round-robin.js';

/** A caller has as many jobs waiting as they may. */
export class QueueFullError extends Error {}

/** Runs a few jobs at a time. Waiting jobs are served round-robin by caller. */
export class FairQueue {
  private readonly waiting = new RoundRobin<() => void>();
  private running = 0;

  constructor(
    private readonly concurrency: number,
    private readonly maxWaitingPerCaller = Infinity,
  ) {}

  /** If `signal` aborts while the job waits, it is never run. */
  async run<T>(caller: string, job: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    signal?.throwIfAborted();
    if (this.running < this.concurrency) this.running++;
    else await this.wait(caller, signal);
    try {
      return await job();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running--;
    }
  }

  private wait(caller: string, signal: AbortSignal | undefined): Promise<void> {
    if (this.waiting.lengthOf(caller) >= this.maxWaitingPerCaller)
      throw new QueueFullError(`${this.maxWaitingPerCaller} of your requests are waiting already.`);
    return new Promise((resolve, reject) => {
      const begin = (): void => {
        signal?.removeEventListener('abort', leave);
        resolve();
      };
      const leave = (): void => {
        this.waiting.remove(caller, begin);
        reject(signal?.reason as Error);
      };
      signal?.addEventListener('abort', leave, { once: true });
      this.waiting.push(caller, begin);
    });
  }
}
