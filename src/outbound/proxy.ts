import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { hostOf, parseNoProxy, portOf, splitNoProxy } from '../config/networks.js';
import { UpstreamError } from '../errors.js';

export const PROXY_AUTHENTICATION_REQUIRED = 407;

export function proxyRefusal(status: number): UpstreamError {
  const wrongPassword = '; check the user name and password in network.proxy';
  const remedies: Record<number, string> = {
    // Tinyproxy answers a wrong password with 401.
    401: wrongPassword,
    403: '; ask its administrator to allow this host and port',
    [PROXY_AUTHENTICATION_REQUIRED]: wrongPassword,
  };
  return new UpstreamError(
    'unreachable',
    `the outbound proxy answered with status ${status}${remedies[status] ?? ''}`,
  );
}

/** The outbound proxy of `network.proxy`. */
export class OutboundProxy {
  /** Without user name and password. */
  readonly url: URL;
  /** For the proxy alone. */
  readonly headers: Record<string, string> = {};
  private readonly exceptions: ((host: string, port: number) => boolean)[];

  constructor(location: string, noProxy: string[]) {
    const { origin, username, password } = new URL(location);
    this.url = new URL(origin);
    if (username)
      this.headers['proxy-authorization'] =
        `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString('base64')}`;
    this.exceptions = splitNoProxy(noProxy).flatMap((entry) => parseNoProxy(entry) ?? []);
  }

  isFor(url: URL): boolean {
    return !this.exceptions.some((matches) => matches(hostOf(url), portOf(url)));
  }

  /** Turns a connection to the proxy into one to `url`. The proxy learns only its host and port. */
  async tunnel(socket: Socket, url: URL, signal: AbortSignal): Promise<void> {
    const host = `${url.hostname}:${portOf(url)}`;
    const asking = request({
      method: 'CONNECT',
      path: host,
      headers: { host, ...this.headers },
      createConnection: () => socket,
    });
    asking.on('error', () => undefined).end();
    const [{ statusCode = 0 }] = (await once(asking, 'connect', { signal })) as [IncomingMessage];
    if (statusCode < 200 || statusCode > 299) throw proxyRefusal(statusCode);
  }
}
