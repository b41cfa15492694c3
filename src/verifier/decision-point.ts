import { requireSecureUrl } from './key-source.js';
import type { Caller } from './verifier.js';

export interface DecisionPointOptions {
  /** The aggregator's public URL. */
  aggregatorUrl: string;
  /** Your entry in its `resourceServers`. */
  id: string;
  secret: string;
  fetch?: typeof fetch;
}

/**
 * Asks the aggregator's policy decision point whether a caller may read a resource that you registered
 * there. It rejects when no decision can be had, so a fault is never taken for a yes or a no.
 *
 * @example
 * const mayRead = createAccessCheck({ aggregatorUrl, id, secret });
 * await verifier.check(request.headers, 'personalIdentifier', (caller) => mayRead(caller, pid));
 */
export function createAccessCheck(
  options: DecisionPointOptions,
): (caller: Caller, resource: string) => Promise<boolean> {
  const { id, secret, fetch: fetcher = fetch } = options;
  const base = requireSecureUrl('aggregatorUrl', options.aggregatorUrl).href.replace(/\/$/, '');
  const authorization = `Basic ${btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`)}`;

  return async ({ token }, resource) => {
    const response = await fetcher(`${base}/pdp/${encodeURIComponent(resource)}/checkAccess/read`, {
      headers: { authorization, accept: 'application/json', ...(token && { 'x-requested-for': token }) },
      redirect: 'error',
      signal: AbortSignal.timeout(5000),
    });
    const body = await response.text();
    if (response.status === 200) return true;
    if (response.status === 403 || (response.status === 401 && !token && body.includes('invalid_token')))
      return false;
    throw new Error(`The decision point answered ${response.status}: ${body.slice(0, 300)}`);
  };
}
