import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { MEGABYTE } from '../../config/units.js';
import { RequestFailure } from '../../http/failure.js';
import { asBuffer, ownMemoryOf } from '../thread-bytes.js';
import type { PageRead, PageSource } from './page.js';

/** An error loses its class and fields on the way from another thread. */
export type ThreadOutcome =
  PageRead | { failure: Pick<RequestFailure, 'code' | 'detail' | 'status' | 'waitMs'> };

const BYTES_PER_THREAD = 16 * MEGABYTE;
const IDLE_MS = 5000;

/** Runs `readPage` in a thread, for one caller at a time. The thread ends soon, which gives its memory back. */
export class PageThread {
  private worker: Worker | undefined;
  private bytes = 0;
  private idle: NodeJS.Timeout | undefined;

  async read(source: PageSource, signal: AbortSignal): Promise<PageRead> {
    const outcome = await this.ask(source, signal);
    if ('failure' in outcome) {
      throw new RequestFailure(outcome.failure.code, outcome.failure.detail, outcome.failure);
    }
    outcome.page.hits = asBuffer(outcome.page.hits);
    return outcome;
  }

  private async ask(source: PageSource, signal: AbortSignal): Promise<ThreadOutcome> {
    clearTimeout(this.idle);
    const worker = (this.worker ??= this.start());
    this.bytes += source.reply.body.length;
    let succeeded = false;
    try {
      worker.postMessage(source, ownMemoryOf(source.reply.body));
      const [outcome] = (await once(worker, 'message', { signal })) as [ThreadOutcome];
      succeeded = 'page' in outcome;
      return outcome;
    } finally {
      // One that is still at work would answer the next caller, and a refused reply leaves the most garbage.
      if (!succeeded || this.bytes > BYTES_PER_THREAD) await this.end();
      else this.idle = setTimeout(() => void this.end(), IDLE_MS).unref();
    }
  }

  private start(): Worker {
    this.bytes = 0;
    const options = { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 12 } };
    // `ask` hears of an error too. One that comes after it has given up would end the process.
    const worker = new Worker(new URL('page-worker.js', import.meta.url), options).on(
      'error',
      () => undefined,
    );
    worker.unref();
    return worker;
  }

  private async end(): Promise<void> {
    const { worker } = this;
    this.worker = undefined;
    await worker?.terminate();
  }
}
