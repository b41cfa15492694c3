import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { LazyText } from '../../streaming/lazy-text.js';
import { piecesOf } from '../../streaming/text-stream.js';
import { MEGABYTE } from '../../units.js';
import type { App } from '../route.js';
import { callerOf } from './client-address.js';
import { OpenRequests } from '../../fairness/open-requests.js';

declare module 'fastify' {
  interface FastifyReply {
    /** Reserves memory for a reply that will be in memory as a whole. It waits until the caller's share has room. */
    reserve(bytes: number): Promise<void>;
    /** Sends a text, or pieces of bytes, as fast as the client reads. A small body goes out whole. */
    sendLazily(body: LazyText | { pieces: AsyncGenerator<Buffer, void> }): Promise<FastifyReply>;
    sendJson(json: LazyText): Promise<FastifyReply>;
    /** Sends each piece as soon as it exists, for a reply that is idle most of the time. */
    sendLive(pieces: AsyncGenerator<Buffer, void>): FastifyReply;
  }
}

const COMPRESSOR_BYTES = MEGABYTE;
/**
 * How many pieces a stalled reply keeps in memory: the one being sent, the next one, and the text that it was made
 * from.
 */
const PIECES_IN_MEMORY = 3;

/** A signal that aborts when the reply has ended or its client has disconnected. */
export function closeSignal({ raw, request }: FastifyReply): AbortSignal {
  const closed = new AbortController();
  if (request.raw.socket.destroyed) closed.abort();
  else raw.on('close', () => closed.abort());
  return closed.signal;
}

/** Adds the ways of sending a reply that is made only as fast as its client reads. */
export function addSenders(app: App, open: OpenRequests): void {
  /**
   * Streams the pieces of a reply. It charges the request for the largest piece so far, and aborts when the
   * request's credential ends. `ready` holds pieces that were already taken from `rest`.
   */
  function metered(request: FastifyRequest, ready: Buffer[], rest: AsyncGenerator<Buffer, void>): Readable {
    // Fastify would read the whole stream, only to discard it.
    if (request.method === 'HEAD') return Readable.from([]).on('close', () => void rest.return());
    let largest = 0;
    async function* pieces(): AsyncGenerator<Buffer> {
      for (;;) {
        const piece = ready.shift() ?? (await rest.next()).value;
        if (!piece) return;
        if (piece.length > largest)
          open.charge(request.raw, callerOf(request), PIECES_IN_MEMORY * (piece.length - largest));
        largest = Math.max(largest, piece.length);
        await request.identity?.confirm();
        yield piece;
      }
    }
    return Readable.from(pieces(), { objectMode: false }).on('close', () => void rest.return());
  }

  app.decorateReply('reserve', function (this: FastifyReply, bytes: number) {
    return open.chargeWhenFree(this.request.raw, callerOf(this.request), bytes);
  });
  app.decorateReply('sendJson', function (this: FastifyReply, json: LazyText) {
    return this.type('application/json; charset=utf-8').sendLazily(json);
  });
  app.decorateReply('sendLive', function (this: FastifyReply, pieces) {
    return this.send(metered(this.request, [], pieces));
  });
  app.decorateReply('sendLazily', async function (this: FastifyReply, body) {
    const { request } = this;
    const pieces =
      typeof body === 'object' && 'pieces' in body ? body.pieces : piecesOf(body, () => request.nextSlice());
    const { value: first } = await pieces.next();
    const { value: second } = await pieces.next();
    if (!first || !second) return this.send(first ?? '');
    open.charge(request.raw, callerOf(request), first.length + second.length);
    await this.reserve(COMPRESSOR_BYTES);
    return this.send(metered(request, [first, second], pieces));
  });
}
