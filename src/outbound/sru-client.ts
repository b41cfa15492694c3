import type { Config } from '../config/schema.js';
import { TimeSlicer } from '../fairness/time-slicer.js';
import type { ResourceLimit } from '../sru/description-limit.js';
import { readEnvelope, type Envelope } from '../sru/envelope.js';
import { readExplainReply, type ExplainReply } from '../sru/explain-reply.js';
import type { Reply } from '../sru/model.js';
import { addressOf, AUTHENTICATION_TOKEN, encode, urlWith, type Parameters } from '../sru/requests.js';
import { MEGABYTE } from '../units.js';
import type { HttpClient, OutboundRequest } from './http-client.js';
import { loopHeaders, loopName } from './loop.js';
import { ReplyThread } from './reply-thread.js';
import { LARGE_BYTES, type Spool } from './spool.js';

export interface EndpointAddress {
  url: string;
  /** Named in the configuration, as opposed to the registry alone. */
  configured: boolean;
  tokenHeader: string;
}

export interface SruRequestOptions extends Pick<OutboundRequest, 'timeoutMs' | 'signal'> {
  /** Signs a new token, for each attempt that may carry one. */
  token?: () => Promise<string>;
  /** The aggregators that the request which caused this one has come through. */
  via?: string;
  /** Sends a GET, however long its URL. */
  forceGet?: boolean;
  /** Sends a POST, however short its form. */
  forcePost?: boolean;
}

export interface ReceivedReply {
  reply: Reply<Spool>;
  /** The tokens that were sent, whole and in parts, for `readEnvelope` to redact. */
  tokens: string[];
}

/** Sends SRU requests to endpoints. */
export class SruClient {
  private readonly loopName: string;
  private readonly maxBytes: number;
  private readonly maxResources: number;
  private readonly thread = new ReplyThread<ResourceLimit, ExplainReply>(
    new URL('explain-worker.js', import.meta.url),
    0,
  );

  constructor(
    private readonly http: HttpClient,
    config: Config,
    private readonly slicer = new TimeSlicer(),
  ) {
    this.maxResources = config.limits.resourcesPerEndpoint;
    this.loopName = loopName(config.publicUrl);
    this.maxBytes = config.limits.replyMegabytes * MEGABYTE;
  }

  /** Sends a request and parses the reply. Rejects with an `UpstreamError`, or with the signal's reason. */
  async send(
    endpoint: EndpointAddress,
    parameters: Parameters,
    options: SruRequestOptions,
  ): Promise<Envelope> {
    const { reply, tokens } = await this.receive(endpoint, encode(parameters), options);
    return readEnvelope({ ...reply, body: reply.body.take() }, tokens);
  }

  limitFor({ url }: EndpointAddress): ResourceLimit {
    return { endpointUrl: url, max: this.maxResources };
  }

  /** Like `send`, for an explain or a scan. A large reply is read in a thread. */
  async describe(
    endpoint: EndpointAddress,
    parameters: Parameters,
    options: SruRequestOptions,
  ): Promise<ExplainReply> {
    const { reply } = await this.receive(endpoint, encode(parameters), options);
    const limit = this.limitFor(endpoint);
    if (reply.body.bytes > LARGE_BYTES) return this.thread.read(endpoint.url, reply, limit, options.signal);
    await this.slicer.nextSlice('scans');
    return readExplainReply({ ...reply, body: reply.body.take() }, limit);
  }

  /** Like `send`, but leaves the reading to the caller. */
  async receive(
    endpoint: EndpointAddress,
    parameters: string,
    options: SruRequestOptions,
  ): Promise<ReceivedReply> {
    const { token, via, timeoutMs, signal } = options;
    const { url, form } = options.forceGet
      ? { url: urlWith(endpoint.url, parameters), form: undefined }
      : options.forcePost
        ? { url: endpoint.url, form: parameters }
        : addressOf(endpoint.url, parameters);
    const tokens: string[] = [];
    const reply = await this.http.receive({
      url,
      form,
      headers: {
        accept: 'application/sru+xml, application/xml, text/xml, */*',
        ...loopHeaders(this.loopName, via),
      },
      configured: endpoint.configured,
      maxBytes: this.maxBytes,
      timeoutMs,
      signal,
      secretParameter: AUTHENTICATION_TOKEN,
      credentials:
        token &&
        (async () => {
          const signed = await token();
          // The parts are redacted too, because an echo may be truncated or lack one, and the signature is what makes a
          // token usable.
          tokens.push(signed, ...signed.split('.').slice(1).filter(Boolean));
          return { [endpoint.tokenHeader]: `Bearer ${signed}` };
        }),
    });
    return { reply, tokens };
  }
}
