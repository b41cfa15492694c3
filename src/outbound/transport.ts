import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { Agent } from 'undici';
import { connectWith, type Connector } from './connector.js';
import { Http2Connection, IDLE_MS, type ServerObserver, type WireRequest } from './http2-connection.js';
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
  /** By origin. There are several while one is full, or is finishing its requests after a GOAWAY. */
  private readonly http2 = new Map<string, Http2Connection[]>();
  /** Connections that wait for their server's settings. */
  private readonly starting = new Set<Http2Connection>();
  /** The origins whose last HTTP/2 connection brought a reply. One silent connection is forgiven them. */
  private readonly answering = new LRUCache<string, true>({ max: 10_000 });
  /** The handshakes that will tell which protocol an origin speaks. */
  private readonly negotiations = new Map<string, Promise<void>>();
  /** Sockets whose handshake chose HTTP/1.1, until undici takes them. */
  private readonly spares = new Map<string, Socket>();
  private isClosed = false;

  constructor(
    private readonly connector: Connector,
    private readonly offersHttp2: boolean,
    private readonly onFallback: (origin: string, reason: string) => void,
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
    if (!this.offersHttp2 || this.http1Origins.has(origin) || !origin.startsWith('https:'))
      return void this.keptAlive.dispatch(request, reader);
    const connection = this.http2.get(origin)?.find(({ takesRequests }) => takesRequests);
    if (connection) return connection.send(request, reader);
    this.negotiation(origin).then(
      () => reader.isSettled || this.send(request, reader),
      (error: Error) => reader.onResponseError(undefined, error),
    );
  }

  /** Sends over HTTP/1.1, on a connection that is opened for this request alone. */
  sendOnNewConnection(request: WireRequest, reader: ReplyReader): void {
    if (!this.forward(request, reader)) this.singleUse.dispatch(request, reader);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const connection of [...this.starting, ...[...this.http2.values()].flat()]) connection.destroy();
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

  private negotiation(origin: string): Promise<void> {
    let negotiation = this.negotiations.get(origin);
    if (!negotiation) {
      negotiation = this.negotiate(origin).finally(() => this.negotiations.delete(origin));
      this.negotiations.set(origin, negotiation);
    }
    return negotiation;
  }

  /** Opens a connection, and notes which protocol the origin speaks. */
  private async negotiate(origin: string): Promise<void> {
    const socket = await this.connector.open(new URL(origin), ['h2', 'http/1.1']);
    if (socket instanceof TLSSocket && socket.alpnProtocol === 'h2' && !this.isClosed)
      return this.startHttp2(origin, socket);
    this.http1Origins.set(origin, true);
    this.spares.set(origin, socket);
    // undici does not ask for it if it has idle connections.
    setImmediate(() => this.spares.get(origin) === socket && this.spares.delete(origin) && socket.destroy());
  }

  private async startHttp2(origin: string, socket: Socket): Promise<void> {
    const observer = this.observerOf(origin);
    const connection = new Http2Connection(origin, socket, observer);
    this.starting.add(connection);
    await connection.settled;
    this.starting.delete(connection);
    if (!connection.takesRequests) {
      connection.destroy();
      return observer.stayedSilent();
    }
    this.http2.set(origin, [...(this.http2.get(origin) ?? []), connection]);
    socket.once('close', () => {
      const others = this.http2.get(origin)?.filter((other) => other !== connection) ?? [];
      if (others.length > 0) this.http2.set(origin, others);
      else this.http2.delete(origin);
    });
  }

  private observerOf(origin: string): ServerObserver {
    const misbehaved = (reason: string): void => {
      if (!this.isClosed && !this.http1Origins.has(origin)) this.onFallback(origin, reason);
      this.http1Origins.set(origin, true);
    };
    return {
      misbehaved,
      isReachable: () =>
        this.negotiation(origin).then(
          () => true,
          () => false,
        ),
      answered: () => this.answering.set(origin, true),
      stayedSilent: () => this.answering.delete(origin) || misbehaved('it does not answer'),
    };
  }
}
