import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions, type TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { buildConnector } from 'undici';
import { hostOf, portOf } from '../config/networks.js';
import { codeOf, UpstreamError } from '../errors.js';
import { HOUR_MS } from '../units.js';
import { addressesOf, ProxiedHostCheck, refusePrivate } from './addresses.js';
import { networkError } from './network-errors.js';
import type { OutboundProxy } from './proxy.js';
import { connectToAny } from './tcp.js';

export type Protocol = 'h2' | 'http/1.1';

export interface ConnectorOptions {
  tls: ConnectionOptions;
  proxy?: OutboundProxy;
  /** Refuses private and loopback addresses. */
  publicOnly?: boolean;
  /** Told when the certificate of an origin expires, at each full handshake. */
  onCertificate?(origin: string, expiresAt: number): void;
}

const CONNECT_TIMEOUT_MS = 10_000;
/** A resumed session shows no certificate, so the certificate is checked again after this long. */
const RESUME_FOR_MS = HOUR_MS;

/** Opens TCP and TLS connections, directly or through the proxy, and resumes TLS sessions. */
export class Connector {
  /** The latest session ticket of each origin. An entry's age counts from its full handshake. */
  private readonly sessions = new LRUCache<string, { ticket?: Buffer }>({ max: 2000, ttl: RESUME_FOR_MS });
  private readonly proxiedHosts = new ProxiedHostCheck();

  constructor(private readonly options: ConnectorOptions) {}

  proxyFor(url: URL): OutboundProxy | undefined {
    return this.options.proxy?.isFor(url) ? this.options.proxy : undefined;
  }

  /** Resolves once the connection is up and, for https, its certificate is verified. */
  open(url: URL, protocols: Protocol[]): Promise<Socket> {
    const proxy = this.proxyFor(url);
    return withinTimeout(async (signal) => {
      if (!proxy) return this.openDirectly(url, protocols, signal, this.options.publicOnly);
      await this.checkProxied(url);
      const socket = await this.openToProxy(proxy);
      try {
        await proxy.tunnel(socket, url, signal);
      } catch (error) {
        socket.destroy();
        throw error;
      }
      return this.secure(socket, url, protocols, signal);
    });
  }

  /** The operator named the proxy, so it may be at a private address. */
  openToProxy({ url }: OutboundProxy): Promise<Socket> {
    return withinTimeout((signal) => this.openDirectly(url, ['http/1.1'], signal, false)).catch(
      (error: unknown) => {
        // The message is public, and a system error's own text would give away the proxy's address.
        const cause = /^E[A-Z_]+$/.test(codeOf(error)) ? codeOf(error) : codeOf(networkError(error, false));
        throw new UpstreamError('unreachable', `there is no connection to the outbound proxy (${cause})`);
      },
    );
  }

  /** Rejects if the proxy must not be asked for this URL. */
  async checkProxied(url: URL): Promise<void> {
    if (this.options.publicOnly) await this.proxiedHosts.refusePrivate(hostOf(url));
  }

  private async openDirectly(
    url: URL,
    protocols: Protocol[],
    signal: AbortSignal,
    publicOnly = false,
  ): Promise<Socket> {
    const addresses = await addressesOf(url.hostname.replace(/^\[|\]$/g, ''));
    if (publicOnly) refusePrivate(hostOf(url), addresses);
    return this.secure(await connectToAny(addresses, portOf(url), signal), url, protocols, signal);
  }

  private async secure(plain: Socket, url: URL, protocols: Protocol[], signal: AbortSignal): Promise<Socket> {
    if (url.protocol !== 'https:') return plain;
    const { origin } = url;
    const host = hostOf(url);
    let session = this.sessions.get(origin);
    const socket = connectTls({
      ...this.options.tls,
      socket: plain,
      host,
      servername: isIP(host) ? undefined : host,
      ALPNProtocols: protocols,
      session: session?.ticket,
    });
    socket.on('error', () => undefined);
    socket.once('secureConnect', () => {
      if (socket.isSessionReused()) return;
      this.sessions.set(origin, (session = {}));
      this.options.onCertificate?.(origin, expiryOf(socket));
    });
    // Node emits tickets only after it has verified the server.
    socket.on('session', (ticket: Buffer) => session && (session.ticket = ticket));
    try {
      await once(socket, 'secureConnect', { signal });
      return socket;
    } catch (error) {
      this.sessions.delete(origin);
      socket.destroy();
      throw error;
    }
  }
}

/** When the server's certificate or one of its chain expires, whichever is first. */
function expiryOf(socket: TLSSocket): number {
  const chain = new Set([socket.getPeerCertificate(true)]);
  // The root is its own issuer.
  for (const { issuerCertificate } of chain) if (issuerCertificate) chain.add(issuerCertificate);
  return Math.min(...[...chain].map(({ valid_to }) => Date.parse(valid_to)));
}

async function withinTimeout(open: (signal: AbortSignal) => Promise<Socket>): Promise<Socket> {
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), CONNECT_TIMEOUT_MS).unref();
  try {
    return await open(timeout.signal);
  } catch (error) {
    throw timeout.signal.aborted && !(error instanceof UpstreamError)
      ? new UpstreamError('timeout', 'no connection')
      : error;
  } finally {
    clearTimeout(timer);
  }
}

/** Lets an undici agent get its connections from `open`. */
export const connectWith =
  (open: (url: URL) => Promise<Socket>): buildConnector.connector =>
  ({ protocol, hostname, port }, done) => {
    const url = new URL(`${protocol}//${hostname.includes(':') ? `[${hostname}]` : hostname}:${port}`);
    open(url).then(
      (socket) => done(null, socket),
      (error: Error) => done(error, null),
    );
  };
