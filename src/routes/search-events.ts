import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyReply, FastifyRequest } from 'fastify';
import Type, { type Static } from 'typebox';
import { HttpError } from '../errors.js';
import { isFinished, type Result, type Search } from '../search/model.js';
import type { Searches } from '../search/searches.js';
import { lazily, type LazyText } from '../streaming/lazy-text.js';
import { piecesOf } from '../streaming/text-stream.js';
import { closeSignal } from './plugins/streamed-replies.js';

/**
 * Functions that format an event's data as JSON text on one line. `results` is called once for each batch of
 * results that is sent, and returns the formatter for that batch.
 */
export interface EventShapes {
  results(search: Search): (result: Result, position: number) => LazyText;
  done(search: Search): string;
  /** An event `summary` after each batch. Batches then come at most a few times a second. */
  summary?(search: Search): LazyText;
}

export const Resume = Type.Object({
  after: Type.Optional(Type.Integer({ description: 'Like the header Last-Event-ID' })),
});

const SUMMARY_INTERVAL_MS = 300;
const KEEP_ALIVE_MS = 10_000;

/** Aborts the reply if the search is evicted, since a slow client would otherwise keep the whole search in memory. */
export function endWithSearch(reply: FastifyReply, { readers }: Search): void {
  const end = (): void => void reply.raw.destroy();
  if (reply.request.raw.socket.destroyed) return;
  readers.add(end);
  reply.raw.on('close', () => readers.delete(end));
}

/** Answers with server-sent events: each result once it has arrived, then `done`. `Last-Event-ID` resumes. */
export async function streamResults(
  searches: Searches,
  request: Pick<FastifyRequest, 'identity' | 'headers' | 'log' | 'nextSlice'> & {
    params: { id: string };
    query: Static<typeof Resume>;
  },
  reply: FastifyReply,
  shapes: EventShapes,
): Promise<FastifyReply> {
  const { identity, params, query, headers } = request;
  endWithSearch(reply, await searches.read(identity, params.id));
  const closed = closeSignal(reply);
  let after = Number(headers['last-event-id']) || (query.after ?? 0);

  async function* events(): AsyncGenerator<Buffer, void, void> {
    yield Buffer.from('retry: 1000\n\n');
    let wroteAt = performance.now();
    for await (const search of searches.watch(identity, params.id, closed)) {
      const arrived = [...search.results.entries()]
        .filter(([, { revision, state }]) => revision > after && state !== 'running')
        .sort(([, a], [, b]) => a.revision - b.revision);
      after = search.revision;
      // The `done` event is built before anything is sent, since the search can change while we wait for a slow client.
      const done = isFinished(search) ? `event: done\ndata: ${shapes.done(search)}\n\n` : '';
      const isQuiet = arrived.length === 0 && !done;
      if (isQuiet && performance.now() - wroteAt <= KEEP_ALIVE_MS) continue;
      wroteAt = performance.now();
      const shape = shapes.results(search);
      const results = lazily(arrived, ([position, result]) => [
        `id: ${result.revision}\nevent: result\ndata: `,
        shape(result, position),
        '\n\n',
      ]);
      const summary =
        shapes.summary && !isQuiet ? ['event: summary\ndata: ', shapes.summary(search), '\n\n'] : '';
      yield* piecesOf(isQuiet ? ':\n\n' : [results, summary, done], () => request.nextSlice());
      if (done) return;
      if (summary) await sleep(SUMMARY_INTERVAL_MS);
    }
  }

  /**
   * Ends the stream on an error, since the HTTP status has already been sent. The client then reconnects and gets
   * the error as an ordinary reply.
   */
  async function* eventsUntilError(): AsyncGenerator<Buffer, void> {
    try {
      yield* events();
    } catch (error) {
      if (!(error instanceof HttpError)) request.log.warn({ err: error }, 'stream ended early');
    }
  }
  return reply
    .type('text/event-stream; charset=utf-8')
    .header('x-accel-buffering', 'no')
    .sendLive(eventsUntilError());
}
