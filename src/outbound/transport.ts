import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { Agent } from 'undici';
import { connectWith, type Connector } from './connector.js';
import { Http2Connection, IDLE_MS, type WireRequest } from './http2-connection.js';
import type { ReplyReader } from './reply-reader.js';

/** How long an origin is asked over HTTP/1.1, once it has offered nothing else or has misbehaved. */
const HTTP1_FOR_MS = 3_600_000;

/** Our own deadline covers the whole reply. */
const NO_TIMERS = { headersTimeout: 0, bodyTimeout: 0 };

/** Puts each request on a connection: HTTP/2 where the origin offers it, and otherwise HTTP/1.1. */
export class Transport {
  private readonly keptAlive: Agent;
  private readonly singleUse: Agent;
  private toProxy: Agent | undefined;
  private readonly http1Origins = new LRUCache<string, true>({ max: 10_000, ttl: HTTP1_FOR_MS });
  private readonly http2 = new Map<string, Http2Connection>();
  /** Also those that take no more requests. */
  private readonly allHttp2 = new Set<Http2Connection>();
  /** The handshakes that will tell which protocol an origin speaks. */
  private readonly negotiations = new Map<string, Promise<Http2Connection | undefined>>();
  /** Sockets whose handshake chose HTTP/1.1, until undici takes them. */
  private readonly spares = new Map<string, Socket>();
  private isClosed = false;

  constructor(
    private readonly connector: Connector,
    private readonly offersHttp2: boolean,
  ) {
    const connect = connectWith((url) => {
      const spare = this.spares.get(url.origin);
      this.spares.delete(url.origin);
      return spare ? Promise.resolve(spare) : connector.open(url, ['http/1.1']);
    });
    const options = { connect, ...NO_TIMERS };
    this.keptAlive = new Agent({ ...options, keepAliveTimeout: IDLE_MS });
    this.singleUse = new Agent({ ...options, pipelining: 0 });
  }

  send(request: WireRequest, reader: ReplyReader): void {
    const { origin } = request;
    if (this.forward(request, reader)) return;
    const sendOn = (connection?: Http2Connection): unknown =>
      connection ? connection.send(request, reader) : this.keptAlive.dispatch(request, reader);
    const connection = this.http2.get(origin);
    if (connection?.takesRequests) sendOn(connection);
    else if (!this.offersHttp2 || this.http1Origins.has(origin) || !origin.startsWith('https:')) sendOn();
    else this.negotiation(origin).then(sendOn, (error: Error) => reader.onResponseError(undefined, error));
  }

  /** Sends over HTTP/1.1, on a connection that is opened for this request alone. */
  sendOnNewConnection(request: WireRequest, reader: ReplyReader): void {
    if (!this.forward(request, reader)) this.singleUse.dispatch(request, reader);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const connection of this.allHttp2) connection.destroy();
    await Promise.all([this.keptAlive.destroy(), this.singleUse.destroy(), this.toProxy?.destroy()]);
  }

  /**
   * Hands a plain http request to the proxy, since most proxies open tunnels only for https. Such a request never has a
   * token. Returns false for any other.
   */
  private forward(request: WireRequest, reader: ReplyReader): boolean {
    const url = request.origin.startsWith('http:') ? new URL(request.origin) : undefined;
    const proxy = url && this.connector.proxyFor(url);
    if (!proxy) return false;
    const agent = (this.toProxy ??= new Agent({
      ...NO_TIMERS,
      connect: connectWith(() => this.connector.openToProxy(proxy)),
    }));
    const headers = { ...request.headers, ...proxy.headers, host: url.host, 'cache-control': 'no-cache' };
    this.connector.checkProxied(url).then(
      () =>
        agent.dispatch(
          { ...request, origin: proxy.url.origin, path: url.origin + request.path, headers },
          reader,
        ),
      (error: Error) => reader.abort(error),
    );
    return true;
  }

  private negotiation(origin: string): Promise<Http2Connection | undefined> {
    let negotiation = this.negotiations.get(origin);
    if (!negotiation) {
      negotiation = this.negotiate(origin).finally(() => this.negotiations.delete(origin));
      this.negotiations.set(origin, negotiation);
    }
    return negotiation;
  }

  private async negotiate(origin: string): Promise<Http2Connection | undefined> {
    const socket = await this.connector.open(new URL(origin), ['h2', 'http/1.1']);
    if (socket instanceof TLSSocket && socket.alpnProtocol === 'h2' && !this.isClosed)
      return this.startHttp2(origin, socket);
    this.http1Origins.set(origin, true);
    this.spares.set(origin, socket);
    // undici does not ask for it if it has idle connections.
    setImmediate(() => this.spares.get(origin) === socket && this.spares.delete(origin) && socket.destroy());
    return undefined;
  }

  private startHttp2(origin: string, socket: Socket): Http2Connection {
    const connection = new Http2Connection(origin, socket, () => {
      this.http1Origins.set(origin, true);
      connection.close();
    });
    this.http2.set(origin, connection);
    this.allHttp2.add(connection);
    socket.once('close', () => {
      this.allHttp2.delete(connection);
      if (this.http2.get(origin) === connection) this.http2.delete(origin);
    });
    return connection;
  }
}
