import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { Readable, Transform } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Config } from '../../config/schema.js';
import { badRequest } from '../../errors.js';
import { FairCache } from '../../fairness/fair-cache.js';
import type { TimeSlicer } from '../../fairness/time-slicer.js';
import type { LazyText } from '../../streaming/lazy-text.js';
import { piecesOf, type NextSlice } from '../../streaming/text-stream.js';
import { MEGABYTE } from '../../units.js';
import type { App } from '../route.js';
import { clientNetwork } from './client-address.js';
import { OpenRequests, STALL_CHECK_MS } from './open-requests.js';

declare module 'fastify' {
  interface FastifyRequest {
    /**
     * Resolves when this request's caller may use the main thread again. For a GET, it rejects if the client has
     * disconnected.
     */
    nextSlice: NextSlice;
  }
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

const MAX_CONNECTIONS = 10_000;
/** A body or reply of up to this size is not counted, because the fixed charge for every request covers it. */
const SMALL_BYTES = 16 * 1024;
const COMPRESSOR_BYTES = MEGABYTE;
/**
 * How many pieces a stalled reply keeps in memory: the one being sent, the next one, and the text that it was made
 * from.
 */
const PIECES_IN_MEMORY = 3;

/**
 * Who a request is charged to: the account or OAuth client once the credential has been checked, and until then the
 * client's address.
 */
const callerOf = (request: FastifyRequest): string =>
  request.identity?.caller ?? `address ${clientNetwork(request.ip)}`;

export const isHealthCheck = ({ routeOptions }: FastifyRequest): boolean =>
  /\/(healthz|readyz)$/.test(routeOptions.url ?? '');

/** A signal that aborts when the reply has ended or its client has disconnected. */
export function closeSignal({ raw, request }: FastifyReply): AbortSignal {
  const closed = new AbortController();
  if (request.raw.socket.destroyed) closed.abort();
  else raw.on('close', () => closed.abort());
  return closed.signal;
}

function limitConnections(server: Server): void {
  const connections = new FairCache<Socket, Socket>({
    maxSize: MAX_CONNECTIONS,
    // A single address may use all connections, because it may be our own reverse proxy.
    maxSizePerOwner: MAX_CONNECTIONS,
    onEvict: (socket) => socket.destroy(),
  });
  server.on('connection', (socket: Socket) => {
    const address = clientNetwork(socket.remoteAddress ?? '');
    connections.makeRoom(address, 1);
    connections.set(socket, socket, address, 1);
    socket.on('close', () => connections.delete(socket));
  });
}

function meterRequests(app: App, open: OpenRequests): void {
  app.addHook('onRequest', async (request, reply) => {
    if (isHealthCheck(request)) return;
    open.begin(request.raw, callerOf(request));
    reply.raw.on('close', () => open.end(request.raw));
  });
  app.addHook('preParsing', (request, _reply, body, done) => {
    const { 'content-length': length, 'transfer-encoding': chunked } = request.headers;
    if (!chunked && !(Number(length) > SMALL_BYTES)) return done(null, body);
    const meter = new Transform({
      transform(chunk: Buffer, _encoding, next) {
        try {
          // As a JavaScript string, the body may take two bytes of memory for each byte received.
          open.charge(request.raw, callerOf(request), 2 * chunk.length);
          next(null, chunk);
        } catch (error) {
          next(error as Error);
        }
      },
    });
    // Fastify listens for the meter's errors only while it reads the body. An unhandled one after that would end
    // the process.
    meter.on('error', () => undefined);
    body.on('error', (error) => meter.destroy(error));
    done(null, body.pipe(meter));
  });
  app.addHook('preValidation', async (request) => {
    if (!isHealthCheck(request)) await request.nextSlice();
  });
  app.addHook('preHandler', async (request) => {
    if (!isHealthCheck(request)) await request.nextSlice();
  });
  app.addHook('onSend', (request, _reply, payload, done) => {
    const length = typeof payload === 'string' || Buffer.isBuffer(payload) ? payload.length : 0;
    if (length <= SMALL_BYTES) return done();
    try {
      // The payload is in memory already, so waiting for room would not help.
      open.charge(request.raw, callerOf(request), 2 * length);
    } catch (error) {
      return done(error as Error);
    }
    done();
  });
}

function addSenders(app: App, open: OpenRequests): void {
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

/** Gives each caller a share of the connections, of the main thread, and of the memory for bodies and replies. */
export function shareFairly(app: App, { limits }: Config, slicer: TimeSlicer): void {
  const open = new OpenRequests(limits.stalledClientSeconds * 1000);
  const stallTimer = setInterval(() => open.dropStalled(), STALL_CHECK_MS).unref();
  app.addHook('onClose', () => clearInterval(stallTimer));
  app.decorateRequest('nextSlice', async function (this: FastifyRequest) {
    await slicer.nextSlice(callerOf(this));
    if (this.raw.socket.destroyed && this.method === 'GET') throw badRequest('The client has gone.');
  });
  app.server.on('connection', () => slicer.defer());
  limitConnections(app.server);
  meterRequests(app, open);
  addSenders(app, open);
}
