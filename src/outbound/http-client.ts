import { setImmediate } from 'node:timers/promises';
import type { ConnectionOptions } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { Config } from '../config/schema.js';
import { VERSION } from '../config/version.js';
import { UpstreamError } from '../errors.js';
import type { Log } from '../log/log.js';
import type { Reply } from '../sru/model.js';
import { Connector } from './connector.js';
import { Http2Failure } from './http2-connection.js';
import { OutboundProxy, PROXY_AUTHENTICATION_REQUIRED, proxyRefusal } from './proxy.js';
import { ReplyReader, type ReadLimits } from './reply-reader.js';
import type { Spool } from './spool.js';
import { tlsOptions } from './tls.js';
import { Transport } from './transport.js';

export interface OutboundRequest extends ReadLimits {
  url: string;
  /** A form, which makes the request a POST. */
  form?: string;
  headers?: Record<string, string>;
  /** The operator wrote this URL, so its own origin may be a private address. */
  configured: boolean;
  /** The time limit for the whole reply, including all redirects. */
  timeoutMs: number;
  signal?: AbortSignal;
  /** Makes fresh headers for each attempt. Never called for plain http, or once a redirect has left the origin. */
  credentials?: () => Promise<Record<string, string>>;
  /** A parameter that is removed when a redirect leaves the origin. */
  secretParameter?: string;
}

interface Hop {
  url: URL;
  form: string | undefined;
  atFirstOrigin: boolean;
  /** Set for a retry. If one kept-alive connection was dead, the others to that server probably are too. */
  onNewConnection?: boolean;
}

const MAX_REDIRECTS = 5;
/** A server that reloads refuses the requests that were on their way. After so many refusals, HTTP/1.1 is tried. */
const MAX_REFUSALS = 3;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const USER_AGENT = `fcs-aggregator/${VERSION}`;

function nextHop(hop: Hop, reply: Reply<unknown>, secretParameter: string | undefined): Hop {
  const location = String(reply.headers.location);
  const url = URL.canParse(location, hop.url.href) ? new URL(location, hop.url) : undefined;
  if (url?.protocol !== 'https:' && url?.protocol !== 'http:') {
    throw new UpstreamError('redirect', 'its target is no http or https URL');
  }
  const atFirstOrigin = hop.atFirstOrigin && url.origin === hop.url.origin;
  // A redirected POST stays a POST unless the status is 303, because its form contains the query.
  let form = reply.status === 303 ? undefined : hop.form;
  if (!atFirstOrigin && secretParameter) {
    url.searchParams.delete(secretParameter);
    form = form?.replace(new RegExp(`&${secretParameter}=[^&]*`), '');
  }
  return { url, form, atFirstOrigin };
}

function isWorthRetrying(error: unknown, { sink }: OutboundRequest): boolean {
  if (!(error instanceof UpstreamError)) return false;
  // A server may close a kept-alive connection just as we use it. A sink cannot take back the start of a reply.
  return error.code === 'connection-closed' || (error instanceof Http2Failure && !sink);
}

/** The one client for every request that leaves the service. */
export class HttpClient {
  private readonly anywhere: Transport;
  private readonly publicOnly: Transport;
  private readonly certificates = new LRUCache<string, number>({ max: 10_000 });

  private constructor(
    private readonly network: Config['network'],
    tls: ConnectionOptions,
    log: Log | undefined,
    private readonly agentNote: string,
  ) {
    const options = {
      tls,
      proxy: network.proxy ? new OutboundProxy(network.proxy, network.noProxy) : undefined,
      onCertificate: (origin: string, expiresAt: number) => this.certificates.set(origin, expiresAt),
    };
    const onFallback = (origin: string, reason: string): void =>
      log?.info({ origin, reason }, 'HTTP/2 does not work with this server, so HTTP/1.1 is used for an hour');
    this.anywhere = new Transport(new Connector(options), network.http2, onFallback);
    this.publicOnly = new Transport(
      new Connector({ ...options, publicOnly: true }),
      network.http2,
      onFallback,
    );
  }

  /** `agentNote` is added to the User-Agent header. */
  static async create(network: Config['network'], log?: Log, agentNote = ''): Promise<HttpClient> {
    return new HttpClient(network, await tlsOptions(network.certificateAuthorities), log, agentNote);
  }

  /** When the TLS certificate that this URL's server last showed expires. */
  certificateExpiry(url: string): number | undefined {
    return URL.canParse(url) ? this.certificates.get(new URL(url).origin) : undefined;
  }

  /** Sends a request and follows redirects. Rejects with an `UpstreamError`, or with the signal's reason. */
  async send(request: OutboundRequest): Promise<Reply> {
    const reply = await this.receive(request);
    return { ...reply, body: reply.body.take() };
  }

  /** Like `send`, but the caller says when the body comes into memory. */
  async receive(request: OutboundRequest): Promise<Reply<Spool>> {
    const deadline = performance.now() + request.timeoutMs;
    let hop: Hop = { url: new URL(request.url), form: request.form, atFirstOrigin: true };
    let mayRetry = true;
    let refusals = 0;
    for (let redirects = 0; redirects <= MAX_REDIRECTS;) {
      let reply: Reply<Spool>;
      try {
        reply = await this.attempt(request, hop, deadline);
      } catch (error) {
        if (error instanceof Http2Failure && error.wasRefused && ++refusals < MAX_REFUSALS) continue;
        if (!mayRetry || !isWorthRetrying(error, request)) throw error;
        mayRetry = false;
        hop = { ...hop, onNewConnection: true };
        continue;
      }
      // undici frees a connection one event loop iteration after its reply. An earlier request would open a new one.
      await setImmediate();
      if (reply.status === PROXY_AUTHENTICATION_REQUIRED && this.network.proxy) {
        reply.body.discard();
        throw proxyRefusal(reply.status);
      }
      if (!REDIRECTS.has(reply.status) || !reply.headers.location) return reply;
      reply.body.discard();
      hop = nextHop(hop, reply, request.secretParameter);
      redirects++;
    }
    throw new UpstreamError('redirect', `more than ${MAX_REDIRECTS} redirects, probably a loop`);
  }

  async close(): Promise<void> {
    await Promise.all([this.anywhere.close(), this.publicOnly.close()]);
  }

  private async attempt(request: OutboundRequest, hop: Hop, deadline: number): Promise<Reply<Spool>> {
    const { url, form, atFirstOrigin } = hop;
    const { signal } = request;
    const unguarded = this.network.allowPrivateAddresses || (request.configured && atFirstOrigin);

    const headers: Record<string, string> = {
      'user-agent': USER_AGENT + this.agentNote,
      'accept-encoding': 'gzip, deflate, br',
      ...request.headers,
    };
    if (form !== undefined) headers['content-type'] = 'application/x-www-form-urlencoded; charset=UTF-8';
    const credentials =
      request.credentials && atFirstOrigin && url.protocol === 'https:' ? await request.credentials() : {};
    Object.assign(headers, credentials);
    signal?.throwIfAborted();

    let reader: ReplyReader | undefined;
    const onAbort = (): void => reader?.abort(signal?.reason as Error);
    const onTimeout = (): void => {
      reader?.abort(new UpstreamError('timeout', `the limit is ${request.timeoutMs / 1000} s`));
    };
    const timer = setTimeout(onTimeout, Math.max(1, Math.ceil(deadline - performance.now())));
    signal?.addEventListener('abort', onAbort);
    try {
      return await new Promise<Reply<Spool>>((resolve, reject) => {
        reader = new ReplyReader(request, resolve, reject);
        const wire = {
          origin: url.origin,
          path: url.pathname + url.search,
          method: form === undefined ? ('GET' as const) : ('POST' as const),
          headers,
          body: form,
          secretHeaders: [':path', ...Object.keys(credentials)],
        };
        const transport = unguarded ? this.anywhere : this.publicOnly;
        if (hop.onNewConnection) transport.sendOnNewConnection(wire, reader);
        else transport.send(wire, reader);
      });
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
    }
  }
}
