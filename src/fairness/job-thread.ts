import { constants, getPriority, setPriority } from 'node:os';
import type { ResourceLimits } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { FairQueue } from './fair-queue.js';

/** A job needed more time or memory than its thread has. */
export class JobTooHeavyError extends Error {}

export interface JobThreadOptions<Input, Outcome> {
  /** A module whose default export does the job. */
  module: URL;
  resourceLimits: ResourceLimits;
  timeoutMs: number;
  /** The thread ends after this long without a job, which gives its memory back. */
  idleMs: number;
  maxWaitingPerCaller?: number;
  /** Returns the buffers of a job that are transferred to the thread instead of being copied. */
  transfer?: (input: Input) => ArrayBuffer[];
  /** Whether the thread should end after this outcome, to be rid of its garbage. */
  endsThread?: (outcome: Outcome) => boolean;
}

/**
 * Lowers this thread's priority, so that the main thread goes first on a busy machine. Only Linux has priorities per
 * thread.
 */
export function lowerThreadPriority(): void {
  if (process.platform === 'linux')
    setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));
}

/** Runs jobs in one worker thread, one at a time, and serves waiting callers in rotation. */
export class JobThread<Input, Outcome> {
  private readonly queue: FairQueue;
  private pool: Piscina | undefined;

  constructor(private readonly options: JobThreadOptions<Input, Outcome>) {
    this.queue = new FairQueue(1, options.maxWaitingPerCaller);
  }

  /** Queues a job. `makeInput` is called just before the job runs, so that a waiting job need not be in memory. */
  run(caller: string, makeInput: () => Input, signal?: AbortSignal): Promise<Outcome> {
    return this.queue.run(caller, () => this.runInThread(makeInput()), signal);
  }

  private async runInThread(input: Input): Promise<Outcome> {
    const { module, resourceLimits, timeoutMs, idleMs, transfer, endsThread } = this.options;
    const settings = {
      filename: module.href,
      minThreads: 0,
      maxThreads: 1,
      idleTimeout: idleMs,
      execArgv: [],
      resourceLimits,
    };
    // An error between jobs only ends the thread, which the next job starts anew.
    const pool = (this.pool ??= new Piscina(settings).on('error', () => undefined));
    const signal = AbortSignal.timeout(timeoutMs);
    // Piscina leaves a job waiting if its thread dies as it starts. Any other death fails the job first, with its cause.
    let onDeath = (): void => undefined;
    const died = new Promise<never>((_resolve, reject) => {
      onDeath = () => setImmediate(reject, new Error('the thread ended as it started'));
    });
    pool.on('workerDestroy', onDeath);
    try {
      const running = pool.run(input, { transferList: transfer?.(input) as never, signal });
      const outcome = (await Promise.race([running, died])) as Outcome;
      if (endsThread?.(outcome)) {
        this.pool = undefined;
        await pool.destroy();
      }
      return outcome;
    } catch (error) {
      this.pool = undefined;
      await pool.destroy();
      if (signal.aborted) throw new JobTooHeavyError(`reading it takes over ${timeoutMs / 1000} s`);
      if ((error as NodeJS.ErrnoException).code !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
      throw new JobTooHeavyError('reading it takes too much memory');
    } finally {
      pool.off('workerDestroy', onDeath);
    }
  }
}
