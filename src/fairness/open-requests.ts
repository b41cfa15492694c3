import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { HttpError, retryAfter } from '../errors.js';
import { FairCache } from './fair-cache.js';
import { MEMORY_POOLS } from './memory-pools.js';
import { MEGABYTE } from '../units.js';

interface OpenRequest {
  request: IncomingMessage;
  bytes: number;
  /** How many bytes its connection had transferred at the last check. */
  transferred: number;
  /** How long we have waited for the client to send or read without any bytes being transferred. */
  stalledMs: number;
}

/** Roughly the memory that a request takes, apart from its body and its reply. */
const REQUEST_BYTES = 32 * 1024;
/** Large replies leave this much of their caller's share free, for small requests. */
const HEADROOM_BYTES = 8 * MEGABYTE;
const LONGEST_WAIT_MS = 10_000;
/** A request that has stalled for this long may be dropped when memory is short. */
const EVICTABLE_AFTER_MS = 1000;
export const STALL_CHECK_MS = 250;

function overloaded(): HttpError {
  const message = 'Too many large requests or replies are under way. Finish or close some, and try again.';
  return new HttpError(503, 'overloaded', message, retryAfter(5));
}

/** Limits the memory that unfinished requests and replies use, and drops clients that stop sending or reading. */
export class OpenRequests {
  private readonly open = new FairCache<IncomingMessage, OpenRequest>({
    maxSize: MEMORY_POOLS.openRequests,
    isInUse: ({ stalledMs }) => stalledMs < EVICTABLE_AFTER_MS,
    onEvict: ({ request }) => request.socket.destroy(),
  });

  constructor(private readonly stallLimitMs: number) {}

  /** Starts tracking a request. Throws a 503 `HttpError` if there is no room for it. */
  begin(request: IncomingMessage, caller: string): void {
    if (!this.open.makeRoom(caller, REQUEST_BYTES)) throw overloaded();
    this.open.set(
      request,
      { request, bytes: REQUEST_BYTES, transferred: 0, stalledMs: 0 },
      caller,
      REQUEST_BYTES,
    );
  }

  /** Adds `bytes` to the memory that a request is charged for. Throws a 503 `HttpError` if there is no room. */
  charge(request: IncomingMessage, caller: string, bytes: number): void {
    const entry = this.open.peek(request);
    if (!entry) return;
    if (!this.open.makeRoom(caller, bytes, request)) throw overloaded();
    this.open.set(request, entry, caller, (entry.bytes += bytes));
  }

  /** Like `charge`, but it waits a while for other large replies to end. */
  async chargeWhenFree(request: IncomingMessage, caller: string, bytes: number): Promise<void> {
    for (
      let waited = 0;
      !this.open.makeRoom(caller, bytes + HEADROOM_BYTES, request);
      waited += STALL_CHECK_MS
    ) {
      if (waited >= LONGEST_WAIT_MS || request.socket.destroyed) throw overloaded();
      await sleep(STALL_CHECK_MS);
    }
    this.charge(request, caller, bytes);
  }

  end(request: IncomingMessage): void {
    this.open.delete(request);
  }

  /**
   * Drops the clients that have stalled for too long. Call it every `STALL_CHECK_MS`. It counts calls and not
   * elapsed time, so that a pause of our own process does not count against a client.
   */
  dropStalled(): void {
    for (const entry of this.open.values()) {
      const { socket, complete, readableFlowing } = entry.request;
      const transferred = socket.bytesRead + socket.bytesWritten - socket.writableLength;
      const awaitsClient = socket.writableLength > 0 || (!complete && readableFlowing === true);
      entry.stalledMs =
        awaitsClient && transferred === entry.transferred ? entry.stalledMs + STALL_CHECK_MS : 0;
      entry.transferred = transferred;
      if (entry.stalledMs >= this.stallLimitMs) socket.destroy();
      // A pipelined request gets no event when its connection closes, so it is removed here.
      if (socket.destroyed) this.end(entry.request);
    }
  }
}
