import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import Type, { type Static } from 'typebox';
import { Refusal } from '../http/refusal.js';
import { isFinished, type Result, type Search } from './model.js';
import type { Searches } from './searches.js';

/** Each gives an event's data, as JSON text on one line. */
export interface EventShapes {
  result(result: Result, position: number, search: Search): string;
  done(search: Search): string;
}

export const Resume = Type.Object({
  after: Type.Optional(Type.Integer({ description: 'Like the header Last-Event-ID' })),
});

const KEEP_ALIVE_MS = 10_000;
/** Results go out together up to this length, so that a large search is never in memory whole. */
const PIECE_LENGTH = 100_000;

/** Answers with server-sent events: each result once it has arrived, then `done`. `Last-Event-ID` resumes. */
export async function streamResults(
  searches: Searches,
  request: Pick<FastifyRequest, 'identity' | 'headers' | 'log'> & {
    params: { id: string };
    query: Static<typeof Resume>;
  },
  reply: FastifyReply,
  shapes: EventShapes,
): Promise<FastifyReply> {
  const { identity, params, query, headers } = request;
  await searches.read(identity, params.id);
  const gone = new AbortController();
  reply.raw.on('close', () => gone.abort());
  let after = Number(headers['last-event-id']) || (query.after ?? 0);

  async function* events(): AsyncGenerator<string, void, void> {
    yield 'retry: 1000\n\n';
    let wroteAt = performance.now();
    for await (const search of searches.watch(identity, params.id, gone.signal)) {
      const arrived = [...search.results.entries()]
        .filter(([, { revision, state }]) => revision > after && state !== 'running')
        .sort(([, a], [, b]) => a.revision - b.revision);
      after = search.revision;
      // Taken now, since the search goes on while a slow reader is waited for.
      const done = isFinished(search) && `event: done\ndata: ${shapes.done(search)}\n\n`;
      let text = '';
      for (const [position, result] of arrived) {
        if (text.length > PIECE_LENGTH) {
          yield text;
          text = '';
        }
        text += `id: ${result.revision}\nevent: result\ndata: ${shapes.result(result, position, search)}\n\n`;
      }
      if (done) return yield text + done;
      if (!text && performance.now() - wroteAt > KEEP_ALIVE_MS) text = ':\n\n';
      if (!text) continue;
      wroteAt = performance.now();
      yield text;
    }
  }

  /** The status has been sent, so all that is left is to end. The client comes back and gets the refusal. */
  async function* untilRefused(): AsyncGenerator<string> {
    try {
      yield* events();
    } catch (error) {
      if (!(error instanceof Refusal)) request.log.warn({ err: error }, 'stream ended early');
    }
  }
  return reply
    .type('text/event-stream; charset=utf-8')
    .header('x-accel-buffering', 'no')
    .send(Readable.from(untilRefused(), { objectMode: false }));
}
