import type { Dispatcher } from 'undici';
import type { GuardConfig } from '../config/guard.js';
import { VERSION } from '../config/version.js';
import { codeOf, UpstreamError } from '../errors.js';
import type { FairQueue, Turn } from '../fairness/fair-queue.js';
import { ReplyReader } from '../outbound/reply-reader.js';
import type { Spool } from '../outbound/spool.js';
import type { Reply } from '../sru/model.js';
import { encode, urlWith, type Parameters } from '../sru/requests.js';
import { MEGABYTE } from '../units.js';

/** Every server takes a URL this long. A longer one is tried too, since CLARIN's Python library ignores a POST's body. */
const SAFE_URL_LENGTH = 2000;
const MAX_URL_LENGTH = 60_000;
const URL_TOO_LONG = [400, 413, 414, 431];
const MAX_REPLY_BYTES = 32 * MEGABYTE;

/** The guard's own requests, which no stranger's hold up. */
const OWN_TURN: Turn = { caller: 'guard' };

/** The endpoint behind the guard. No header of the caller's goes to it, and no redirect is followed. */
export class Upstream {
  /** It builds its links from `Host`, and so gets the public one. */
  needsPublicHost = false;

  constructor(
    private readonly config: GuardConfig,
    private readonly dispatcher: Dispatcher,
    private readonly queue: FairQueue,
  ) {}

  /** Waits for the turn, and resolves with the whole reply. Rejects with an `UpstreamError`. */
  async send(parameters: Parameters, turn = OWN_TURN, publicHost = this.needsPublicHost): Promise<Reply> {
    const release = await this.queue.acquire(turn);
    const reply = await this.getOrPost(encode(parameters), publicHost, turn.signal).finally(release);
    const body = reply.body.take();
    if (reply.status < 300 || reply.status > 399) return { ...reply, body };
    throw new UpstreamError(
      'redirect',
      `set upstream to the final URL, not to one that leads to ${String(reply.headers.location)}`,
    );
  }

  private async getOrPost(form: string, publicHost: boolean, signal?: AbortSignal): Promise<Reply<Spool>> {
    const { length } = urlWith(this.config.upstream, form);
    const isLong = length > SAFE_URL_LENGTH;
    try {
      const reply = await this.attempt(form, length > MAX_URL_LENGTH, publicHost, signal);
      if (!isLong || !URL_TOO_LONG.includes(reply.status)) return reply;
      reply.body.discard();
    } catch (error) {
      // A server may close a kept-alive connection just as we use it, or close it on a long URL.
      if (codeOf(error) !== 'connection-closed') throw error;
    }
    return this.attempt(form, isLong, publicHost, signal);
  }

  private attempt(
    form: string,
    isPost: boolean,
    publicHost: boolean,
    signal?: AbortSignal,
  ): Promise<Reply<Spool>> {
    const { upstream, publicUrl, timeoutSeconds } = this.config;
    const { origin, pathname, search } = new URL(isPost ? upstream : urlWith(upstream, form));
    const { host, protocol } = new URL(publicUrl);
    const options: Dispatcher.DispatchOptions = {
      origin,
      path: pathname + search,
      method: isPost ? 'POST' : 'GET',
      body: isPost ? form : undefined,
      headers: {
        'user-agent': `fcs-aggregator-guard/${VERSION}`,
        accept: 'application/sru+xml, application/xml, text/xml, */*',
        'accept-encoding': 'identity',
        'x-forwarded-host': host,
        'x-forwarded-proto': protocol.slice(0, -1),
        ...(publicHost && { host }),
        ...(isPost && { 'content-type': 'application/x-www-form-urlencoded; charset=UTF-8' }),
      },
      headersTimeout: timeoutSeconds * 1000,
      bodyTimeout: timeoutSeconds * 1000,
    };
    let abort: () => void;
    return new Promise<Reply<Spool>>((resolve, reject) => {
      signal?.throwIfAborted();
      const reader = new ReplyReader({ maxBytes: MAX_REPLY_BYTES }, resolve, reject);
      abort = () => reader.abort(new UpstreamError('timeout'));
      signal?.addEventListener('abort', abort);
      this.dispatcher.dispatch(options, reader);
    }).finally(() => signal?.removeEventListener('abort', abort));
  }
}
