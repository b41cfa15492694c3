import { setImmediate } from 'node:timers/promises';
import { LARGE_BYTES } from '../../http/spool.js';
import { Turns } from '../../http/turns.js';
import type { Arrival } from '../../sru/client.js';
import { readPage, type PageRead, type PageSource } from './page.js';
import { PageThread } from './page-thread.js';

/**
 * Reads replies into pages. A large one would keep other requests waiting and leave many times its size as
 * garbage, so those are read in a thread, one after another.
 */
export class PageReader {
  private readonly turns = new Turns();
  private readonly thread = new PageThread();

  /**
   * `release` frees the request's slot, so that the endpoint works while we read. A large reply keeps its
   * slot, which bounds how many can wait.
   */
  async read(
    { reply, tokens }: Arrival,
    sessionValue: string | undefined,
    signal: AbortSignal,
    release?: () => void,
  ): Promise<PageRead> {
    const take = (): PageSource => ({ reply: { ...reply, body: reply.body.take() }, tokens, sessionValue });
    if (reply.body.bytes <= LARGE_BYTES) {
      if (release && reply.status === 200) {
        release();
        // The request that takes over the slot is written in the coming turn, and should leave first.
        await setImmediate();
        await setImmediate();
      }
      return readPage(take());
    }
    const endTurn = await this.turns.wait('large');
    try {
      signal.throwIfAborted();
      return await this.thread.read(take(), signal);
    } finally {
      reply.body.discard();
      endTurn();
    }
  }
}
