import { request, type Dispatcher } from 'undici';
import type { GuardConfig } from '../config/guard.js';
import { VERSION } from '../config/version.js';
import { codeOf, UpstreamError } from '../errors.js';
import { networkError } from '../outbound/network-errors.js';
import { readEnvelope, type Envelope } from '../sru/envelope.js';
import { encode, urlWith, type Parameters } from '../sru/requests.js';
import { MEGABYTE } from '../units.js';

/** Every server takes a URL this long. A longer one is tried too, since CLARIN's Python library ignores a POST's body. */
const SAFE_URL_LENGTH = 2000;
const MAX_URL_LENGTH = 60_000;
const URL_TOO_LONG = [400, 413, 414, 431];
const MAX_EXPLAIN_BYTES = 32 * MEGABYTE;

/** The endpoint behind the guard. No header of the caller's goes to it, and no redirect is followed. */
export class Upstream {
  constructor(
    private readonly config: GuardConfig,
    private readonly dispatcher: Dispatcher,
  ) {}

  /** Resolves when the reply begins. Rejects with an `UpstreamError`. */
  async send(parameters: Parameters, signal?: AbortSignal): Promise<Dispatcher.ResponseData> {
    const form = encode(parameters);
    const { length } = urlWith(this.config.upstream, form);
    const isLong = length > SAFE_URL_LENGTH;
    try {
      const reply = await this.attempt(form, length > MAX_URL_LENGTH, signal);
      if (!isLong || !URL_TOO_LONG.includes(reply.statusCode)) return reply;
      await reply.body.dump();
    } catch (error) {
      // A server may close a kept-alive connection just as we use it, or close it on a long URL.
      if (codeOf(error) !== 'connection-closed') throw error;
    }
    return this.attempt(form, isLong, signal);
  }

  private async attempt(
    form: string,
    isPost: boolean,
    signal?: AbortSignal,
  ): Promise<Dispatcher.ResponseData> {
    const { upstream, timeoutSeconds } = this.config;
    let reply: Dispatcher.ResponseData;
    try {
      reply = await request(isPost ? upstream : urlWith(upstream, form), {
        dispatcher: this.dispatcher,
        method: isPost ? 'POST' : 'GET',
        body: isPost ? form : undefined,
        headers: {
          'user-agent': `fcs-aggregator-guard/${VERSION}`,
          accept: 'application/sru+xml, application/xml, text/xml, */*',
          'accept-encoding': 'identity',
          'content-type': isPost ? 'application/x-www-form-urlencoded; charset=UTF-8' : undefined,
        },
        headersTimeout: timeoutSeconds * 1000,
        bodyTimeout: timeoutSeconds * 1000,
        signal,
      });
    } catch (cause) {
      throw networkError(cause, false);
    }
    if (reply.statusCode < 300 || reply.statusCode > 399) return reply;
    await reply.body.dump();
    throw new UpstreamError(
      'redirect',
      `set upstream to the final URL, not to one that leads to ${String(reply.headers.location)}`,
    );
  }

  async explain(parameters: Parameters): Promise<Envelope> {
    const { statusCode: status, headers, body } = await this.send(parameters);
    const chunks: Buffer[] = [];
    let bytes = 0;
    try {
      for await (const chunk of body as AsyncIterable<Buffer>) {
        if ((bytes += chunk.length) > MAX_EXPLAIN_BYTES) throw new UpstreamError('too-large');
        chunks.push(chunk);
      }
    } catch (error) {
      throw networkError(error, true);
    }
    return readEnvelope({ status, headers, body: Buffer.concat(chunks) });
  }
}
