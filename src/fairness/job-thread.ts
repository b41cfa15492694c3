import { once } from 'node:events';
import { constants, getPriority, setPriority } from 'node:os';
import { Worker, type ResourceLimits } from 'node:worker_threads';
import { FairQueue } from './fair-queue.js';

/** A job needed more time or memory than its thread has. */
export class JobTooHeavyError extends Error {}

export interface JobThreadOptions<Job, Outcome> {
  /** A module that answers each message with one message. */
  module: URL;
  resourceLimits: ResourceLimits;
  timeoutMs: number;
  /** The thread ends after this long without a job, which gives its memory back. */
  idleMs: number;
  maxWaitingPerCaller?: number;
  /** The memory of a job that is handed to the thread and not copied. */
  transfer?: (job: Job) => ArrayBuffer[];
  /** Whether the thread should end after this outcome, to be rid of its garbage. */
  endsThread?: (outcome: Outcome) => boolean;
}

/** Lets the main thread go first on a busy machine. Only on Linux is a priority the calling thread's alone. */
export function lowerThreadPriority(): void {
  if (process.platform === 'linux')
    setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));
}

/** Runs jobs in one worker thread, one at a time, and for each caller in turn. */
export class JobThread<Job, Outcome> {
  private readonly queue: FairQueue;
  private worker: Worker | undefined;
  private idle: NodeJS.Timeout | undefined;

  constructor(private readonly options: JobThreadOptions<Job, Outcome>) {
    this.queue = new FairQueue(1, options.maxWaitingPerCaller);
  }

  /** `makeJob` is called when the job's turn has come, so that a waiting job need not be in memory. */
  run(caller: string, makeJob: () => Job, signal?: AbortSignal): Promise<Outcome> {
    return this.queue.run(caller, () => this.ask(makeJob()), signal);
  }

  private async ask(job: Job): Promise<Outcome> {
    const { timeoutMs, idleMs, transfer, endsThread } = this.options;
    clearTimeout(this.idle);
    const worker = (this.worker ??= this.start());
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), timeoutMs);
    let reusable = false;
    try {
      worker.postMessage(job, transfer?.(job));
      const [outcome] = (await once(worker, 'message', { signal: deadline.signal })) as [Outcome];
      reusable = !endsThread?.(outcome);
      return outcome;
    } catch (error) {
      if (deadline.signal.aborted) throw new JobTooHeavyError(`reading it takes over ${timeoutMs / 1000} s`);
      if ((error as NodeJS.ErrnoException).code !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
      throw new JobTooHeavyError('reading it takes too much memory');
    } finally {
      clearTimeout(timer);
      if (reusable) this.idle = setTimeout(() => void this.end(), idleMs).unref();
      else await this.end();
    }
  }

  private start(): Worker {
    const { module, resourceLimits } = this.options;
    const worker = new Worker(module, { execArgv: [], resourceLimits });
    // `ask` hears of an error too. One that comes between jobs would end the process.
    worker.on('error', () => {
      if (this.worker === worker) this.worker = undefined;
    });
    worker.unref();
    return worker;
  }

  private async end(): Promise<void> {
    const { worker } = this;
    this.worker = undefined;
    await worker?.terminate();
  }
}
