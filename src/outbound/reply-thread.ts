import { move, transferableSymbol, valueSymbol } from 'piscina';
import { UpstreamError } from '../errors.js';
import { JobThread, JobTooHeavyError, lowerThreadPriority } from '../fairness/job-thread.js';
import { asBuffer, transferListOf } from '../fairness/thread-bytes.js';
import type { Reply } from '../sru/model.js';
import { MEGABYTE } from '../units.js';
import type { Spool } from './spool.js';

export interface UnreadReply<Context> {
  reply: Reply;
  context: Context;
}

/** A failure is returned as data, because an error loses its class and fields when it passes between threads. */
type Outcome<Read> =
  { read: Read } | { failure: Pick<UpstreamError, 'code' | 'detail' | 'status' | 'waitMs'> };

const BYTES_PER_THREAD = 16 * MEGABYTE;

/**
 * Parses large replies in a worker thread, one at a time and round-robin by endpoint. On the main thread such a reply
 * would block other requests, and leave many times its size as garbage.
 */
export class ReplyThread<Context, Read> {
  private readonly thread: JobThread<UnreadReply<Context>, Outcome<Read>>;
  private bytesRead = 0;

  /** `module` exports a `replyReader`. After `idleMs` without work the thread gives its memory back. */
  constructor(module: URL, idleMs: number) {
    this.thread = new JobThread({
      module,
      resourceLimits: { maxYoungGenerationSizeMb: 6, maxOldGenerationSizeMb: 512 },
      timeoutMs: 60_000,
      idleMs,
      transfer: ({ reply }) => transferListOf(reply.body),
      endsThread: () => {
        if (this.bytesRead <= BYTES_PER_THREAD) return false;
        this.bytesRead = 0;
        return true;
      },
    });
  }

  /** Parses a reply. Its body is always consumed or discarded. */
  async read(
    endpointUrl: string,
    reply: Reply<Spool>,
    context: Context,
    signal?: AbortSignal,
  ): Promise<Read> {
    const makeInput = (): UnreadReply<Context> => {
      this.bytesRead += reply.body.bytes;
      return { reply: { ...reply, body: reply.body.take() }, context };
    };
    try {
      const outcome = await this.thread.run(endpointUrl, makeInput, signal);
      if ('read' in outcome) return outcome.read;
      throw new UpstreamError(outcome.failure.code, outcome.failure.detail, outcome.failure);
    } catch (error) {
      throw error instanceof JobTooHeavyError ? new UpstreamError('too-large', error.message) : error;
    } finally {
      reply.body.discard();
    }
  }
}

/**
 * Makes the default export of a `ReplyThread`'s module. `buffersOf` names the buffers to transfer instead of copying.
 */
export function replyReader<Context, Read>(
  read: (reply: Reply, context: Context) => Read,
  buffersOf: (read: Read) => Buffer[] = () => [],
): (unread: UnreadReply<Context>) => unknown {
  lowerThreadPriority();
  return ({ reply, context }) => {
    try {
      const outcome = {
        read: read({ ...reply, body: asBuffer(reply.body) }, context),
      } satisfies Outcome<Read>;
      return move({
        [valueSymbol]: outcome,
        [transferableSymbol]: buffersOf(outcome.read).flatMap(transferListOf),
      });
    } catch (error) {
      if (!(error instanceof UpstreamError)) throw error;
      const { code, detail, status, waitMs } = error;
      return { failure: { code, detail, status, waitMs } } satisfies Outcome<Read>;
    }
  };
}
