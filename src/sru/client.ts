import { createHash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { MEGABYTE, type Config } from '../config/schema.js';
import type { HttpClient, OutboundRequest } from '../http/client.js';
import { readEnvelope, type Envelope } from './envelope.js';
import { addressOf, AUTHENTICATION_TOKEN, encode, type Parameters } from './requests.js';

export interface EndpointAddress {
  url: string;
  /** Named in the configuration, as opposed to the registry alone. */
  configured: boolean;
  tokenHeader: string;
}

export interface SruRequestOptions extends Pick<OutboundRequest, 'timeoutMs' | 'signal'> {
  /** Signs a new token, for each attempt that may carry one. */
  token?: () => Promise<string>;
  /** The `Via` header of the request that caused this one. */
  via?: string;
  /** Called when a reply with status 200 has come. What this sets going runs before the reply is parsed. */
  onArrival?: () => void;
}

/** What marks this deployment in `Via`, by which a gateway knows a request that has come full circle. */
export function viaName(publicUrl: string): string {
  return `fcs-${createHash('sha256').update(publicUrl).digest('hex').slice(0, 16)}`;
}

export class SruClient {
  private readonly via: string;
  private readonly maxBytes: number;

  constructor(
    private readonly http: HttpClient,
    config: Config,
  ) {
    this.via = `1.1 ${viaName(config.publicUrl)}`;
    this.maxBytes = config.limits.replyMegabytes * MEGABYTE;
  }

  /** Rejects with a `RequestFailure`, or with the signal's reason. */
  send(endpoint: EndpointAddress, parameters: Parameters, options: SruRequestOptions): Promise<Envelope> {
    return this.sendAndRead(endpoint, encode(parameters), options, (envelope) => envelope);
  }

  /**
   * Gives what `read` makes of the reply. A tree that resolves a long-lived promise counts as alive until
   * the next full garbage collection, which in a large search costs more than parsing it did.
   */
  async sendAndRead<T>(
    endpoint: EndpointAddress,
    parameters: string,
    options: SruRequestOptions,
    read: (envelope: Envelope) => T,
  ): Promise<T> {
    const { token, via, timeoutMs, signal, onArrival } = options;
    const { url, form } = addressOf(endpoint.url, parameters);
    const secrets: string[] = [];
    const reply = await this.http.send({
      url,
      form,
      headers: {
        accept: 'application/sru+xml, application/xml, text/xml, */*',
        via: via ? `${via}, ${this.via}` : this.via,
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
          // An echo may be cut short or lack a part, and the signature is what makes it usable.
          secrets.push(signed, ...signed.split('.').slice(1).filter(Boolean));
          return { [endpoint.tokenHeader]: `Bearer ${signed}` };
        }),
    });
    if (onArrival && reply.status === 200) {
      onArrival();
      // undici writes the request that takes over this slot in the next turn.
      await setImmediate();
      await setImmediate();
    }
    return read(readEnvelope(reply, secrets));
  }
}
