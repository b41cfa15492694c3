import { Transform } from 'node:stream';
import type { FastifyRequest } from 'fastify';
import type { Config } from '../../config/schema.js';
import { badRequest } from '../../errors.js';
import type { TimeSlicer } from '../../fairness/time-slicer.js';
import type { NextSlice } from '../../streaming/text-stream.js';
import type { App } from '../route.js';
import { callerOf } from './client-address.js';
import { limitConnections } from '../../fairness/connections.js';
import { OpenRequests, STALL_CHECK_MS } from '../../fairness/open-requests.js';
import { addSenders } from './streamed-replies.js';

declare module 'fastify' {
  interface FastifyRequest {
    /**
     * Resolves when this request's caller may use the main thread again. For a GET, it rejects if the client has
     * disconnected.
     */
    nextSlice: NextSlice;
  }
}

/** A body or reply of up to this size is not counted, because the fixed charge for every request covers it. */
const SMALL_BYTES = 16 * 1024;
export const isHealthCheck = ({ routeOptions }: FastifyRequest): boolean =>
  /\/(healthz|readyz)$/.test(routeOptions.url ?? '');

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
  limitConnections(app.server, app.log);
  meterRequests(app, open);
  addSenders(app, open);
}
