import { setMaxListeners } from 'node:events';
import { fingerprint } from '../crypto/secrets.js';
import type { Identity } from '../identity/identity.js';
import { encode, encodeValue, searchParameters, urlWith } from '../sru/requests.js';
import type { TokenDecision } from '../tokens/decide-token.js';
import type { PageRequest } from './fetching/page.js';
import type { SearchRequest } from './model.js';
import type { Task } from './plan.js';

/** Makes the requests of one run, with the credentials that each is due. */
export class RequestBuilder {
  readonly encodedQuery: string;
  /** One controller per endpoint, because adding a listener to a signal takes longer the more listeners it has. */
  private readonly controllers = new Map<string, AbortController>();
  private readonly queryHash: string;

  constructor(
    private readonly search: SearchRequest,
    private readonly identity: Identity,
    private readonly onToken: PageRequest['onToken'],
    /** The endpoints that learn the userID from this search. */
    private readonly endpointsGivenUserID: Set<string>,
    private readonly isBackground: boolean,
  ) {
    this.encodedQuery = encodeValue(search.sentQuery);
    this.queryHash = fingerprint(this.encodedQuery);
  }

  /** Aborts the requests that wait or are in flight, except those to the endpoints in `kept`. */
  abort(kept?: Set<string>): void {
    for (const [url, controller] of this.controllers) if (!kept?.has(url)) controller.abort();
  }

  requestFor(
    { resource, access }: Task,
    start: number,
    size: number,
    isPastEnd: boolean,
    confirm: () => Promise<void>,
  ): { pageRequest: PageRequest; requestUrl: string; queryAt: number } {
    const { queryType, via } = this.search;
    const { endpoint } = resource;
    const description = endpoint.scan?.description ?? { sruVersion: '2.0', fcsVersion: 2 };
    const page = { query: '', queryType, start, size };
    const withoutQuery = encode(searchParameters(description, resource, page));
    const queryOffset = withoutQuery.indexOf('query=') + 'query='.length;
    const requestUrl = urlWith(endpoint.url, withoutQuery);
    const pageRequest: PageRequest = {
      resource,
      parameters: () =>
        withoutQuery.slice(0, queryOffset) + this.encodedQuery + withoutQuery.slice(queryOffset),
      key: this.queryHash + resource.restriction + requestUrl,
      start,
      size,
      caller: this.identity.caller,
      signal: this.signalFor(endpoint.url),
      token: access.token,
      confirm,
      onToken: this.onToken,
      sessionKey: this.sessionKeyFor(endpoint.url, access),
      via,
      isBackground: this.isBackground,
      isPastEnd,
    };
    return { pageRequest, requestUrl, queryAt: requestUrl.length - withoutQuery.length + queryOffset };
  }

  private signalFor(url: string): AbortSignal {
    let controller = this.controllers.get(url);
    if (!controller) {
      this.controllers.set(url, (controller = new AbortController()));
      setMaxListeners(0, controller.signal);
    }
    return controller.signal;
  }

  /**
   * The key under which the endpoint's session value is stored. That value must not let the endpoint link a userID to
   * requests that carry none, so each kind of request has its own key. If this search sends the endpoint the userID,
   * its other requests there use no session value, because the same query at the same time would reveal the link.
   */
  private sessionKeyFor(url: string, { token }: TokenDecision): string | undefined {
    const { user } = this.identity;
    if (!user || (!token?.subject && this.endpointsGivenUserID.has(url))) return undefined;
    return `${user.account} ${token?.subject ? 'named' : token ? 'unnamed' : 'open'} ${url}`;
  }
}
