import { setImmediate } from 'node:timers/promises';
import { MEMORY_POOLS } from '../../fairness/memory-pools.js';
import { asBuffer } from '../../fairness/thread-bytes.js';
import type { TimeSlicer } from '../../fairness/time-slicer.js';
import { ReplyThread } from '../../outbound/reply-thread.js';
import { LARGE_BYTES, type Spool } from '../../outbound/spool.js';
import type { Reply } from '../../sru/model.js';
import { readPage, type PageRequest, type PageContext, type PageRead } from './page.js';

/** Parses replies into pages: a small one on the main thread in its caller's time slice, a large one in a worker. */
export class PageReader {
  private readonly thread = new ReplyThread<PageContext, PageRead>(
    new URL('page-worker.js', import.meta.url),
    5000,
  );
  private unreadBytes = 0;

  constructor(private readonly slicer: TimeSlicer) {}

  /** `release` frees the request's slot, so that the endpoint works while we read. */
  async read(
    { resource, caller, signal }: PageRequest,
    reply: Reply<Spool>,
    context: PageContext,
    release?: () => void,
  ): Promise<PageRead> {
    const { bytes } = reply.body;
    if (bytes > LARGE_BYTES) {
      const read = await this.thread.read(resource.endpoint.url, reply, context, signal);
      read.page.hits = read.page.hits.map(asBuffer);
      return read;
    }
    this.unreadBytes += bytes;
    if (release && reply.status === 200 && this.unreadBytes <= MEMORY_POOLS.unparsedReplies) {
      release();
      // The request that takes over the slot is written in the next event loop iteration. Let it leave before we parse.
      await setImmediate();
    }
    await this.slicer.nextSlice(`replies for ${caller}`);
    this.unreadBytes -= bytes;
    return readPage({ ...reply, body: reply.body.take() }, context);
  }
}
