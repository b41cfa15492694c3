import { once } from 'node:events';
import { connect as connectTcp, isIP, type LookupFunction, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { UpstreamError } from '../errors.js';

export type Protocol = 'h2' | 'http/1.1';

const CONNECT_TIMEOUT_MS = 10_000;
/** A resumed session shows no certificate, so the certificate is checked again after this long. */
const RESUME_FOR_MS = 3_600_000;

/** Opens TCP and TLS connections, and resumes TLS sessions. */
export class Connector {
  /** The latest session ticket of each origin. An entry's age counts from its full handshake. */
  private readonly sessions = new LRUCache<string, { ticket?: Buffer }>({ max: 2000, ttl: RESUME_FOR_MS });

  constructor(
    private readonly tls: ConnectionOptions,
    private readonly lookup?: LookupFunction,
  ) {}

  /** Resolves once the connection is up and, for https, its certificate is verified. */
  async open(url: URL, protocols: Protocol[]): Promise<Socket> {
    const isTls = url.protocol === 'https:';
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const address = { host, port: Number(url.port) || (isTls ? 443 : 80), lookup: this.lookup };
    const socket = isTls ? this.startTls(url.origin, address, protocols) : connectTcp(address);
    // An error may come before the socket's user listens. They learn of it when the socket closes.
    socket.on('error', () => undefined);
    const timer = setTimeout(
      () => socket.destroy(new UpstreamError('timeout', 'no connection')),
      CONNECT_TIMEOUT_MS,
    ).unref();
    try {
      await once(socket, isTls ? 'secureConnect' : 'connect');
      return socket.setNoDelay(true).setKeepAlive(true, 60_000);
    } catch (error) {
      this.sessions.delete(url.origin);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  private startTls(
    origin: string,
    address: ConnectionOptions & { host: string },
    protocols: Protocol[],
  ): Socket {
    let session = this.sessions.get(origin);
    const socket = connectTls({
      ...this.tls,
      ...address,
      servername: isIP(address.host) ? undefined : address.host.replace(/\.$/, ''),
      ALPNProtocols: protocols,
      session: session?.ticket,
    });
    // Node emits tickets only after it has verified the server.
    return socket
      .once('secureConnect', () => socket.isSessionReused() || this.sessions.set(origin, (session = {})))
      .on('session', (ticket: Buffer) => session && (session.ticket = ticket));
  }
}
