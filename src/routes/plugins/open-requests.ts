import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { HttpError, retryAfter } from '../../errors.js';
import { FairCache } from '../../fairness/fair-cache.js';
import { MEGABYTE } from '../../units.js';

interface OpenRequest {
  request: IncomingMessage;
  bytes: number;
  /** How many bytes its connection had carried at the last look. */
  carried: number;
  /** For how long we have waited for the client to send or read, and nothing has moved. */
  stalledMs: number;
}

const MAX_BYTES = 96 * MEGABYTE;
/** About what a request takes without its body and its reply. */
const REQUEST_BYTES = 32 * 1024;
/** Large replies leave this much of their caller's share free, for small requests. */
const HEADROOM_BYTES = 8 * MEGABYTE;
const LONGEST_WAIT_MS = 10_000;
/** A request that has stalled for this long may be dropped when memory is short. */
const DISPENSABLE_AFTER_MS = 1000;
export const SWEEP_MS = 250;

function overloaded(): HttpError {
  const message = 'Too many large requests or replies are under way. Finish or close some, and try again.';
  return new HttpError(503, 'overloaded', message, retryAfter(5));
}

/** Bounds the memory that unfinished requests and replies hold, and drops clients that have stopped sending or reading. */
export class OpenRequests {
  private readonly open = new FairCache<IncomingMessage, OpenRequest>({
    maxSize: MAX_BYTES,
    isInUse: ({ stalledMs }) => stalledMs < DISPENSABLE_AFTER_MS,
    onEvict: ({ request }) => request.socket.destroy(),
  });

  constructor(private readonly stallLimitMs: number) {}

  /** Throws a refusal if there is no room. */
  begin(request: IncomingMessage, caller: string): void {
    if (!this.open.makeRoom(caller, REQUEST_BYTES)) throw overloaded();
    this.open.set(
      request,
      { request, bytes: REQUEST_BYTES, carried: 0, stalledMs: 0 },
      caller,
      REQUEST_BYTES,
    );
  }

  /** Notes that a request holds more memory, or throws a refusal. */
  charge(request: IncomingMessage, caller: string, bytes: number): void {
    const entry = this.open.peek(request);
    if (!entry) return;
    if (!this.open.makeRoom(caller, bytes, request)) throw overloaded();
    this.open.set(request, entry, caller, (entry.bytes += bytes));
  }

  /** Like `charge`, but it waits a while for other large replies to end. */
  async chargeWhenFree(request: IncomingMessage, caller: string, bytes: number): Promise<void> {
    for (let waited = 0; !this.open.makeRoom(caller, bytes + HEADROOM_BYTES, request); waited += SWEEP_MS) {
      if (waited >= LONGEST_WAIT_MS || request.socket.destroyed) throw overloaded();
      await sleep(SWEEP_MS);
    }
    this.charge(request, caller, bytes);
  }

  end(request: IncomingMessage): void {
    this.open.delete(request);
  }

  /** To be called every `SWEEP_MS`. It counts sweeps and not time, so that a pause of ours is not held against a client. */
  sweep(): void {
    for (const entry of this.open.values()) {
      const { socket, complete, readableFlowing } = entry.request;
      const carried = socket.bytesRead + socket.bytesWritten - socket.writableLength;
      const awaitsClient = socket.writableLength > 0 || (!complete && readableFlowing === true);
      entry.stalledMs = awaitsClient && carried === entry.carried ? entry.stalledMs + SWEEP_MS : 0;
      entry.carried = carried;
      if (entry.stalledMs >= this.stallLimitMs) socket.destroy();
      // A pipelined request hears nothing when its connection closes.
      if (socket.destroyed) this.end(entry.request);
    }
  }
}
