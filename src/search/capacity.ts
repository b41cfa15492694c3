import type { Config } from '../config/schema.js';
import { MEGABYTE } from '../config/units.js';
import { badRequest, Refusal, retryAfter } from '../http/refusal.js';
import type { Identity } from '../identity/identity.js';
import { encode } from '../sru/requests.js';

/** Requests that wait, or are about to. */
export interface Load {
  identity: Identity;
  sentQuery: string;
  /** Each request, and then its result, holds the query in a URL. */
  queryBytes: number;
  requests: number;
}

/** About what a waiting request takes without its query. */
const REQUEST_BYTES = 2000;

export const queryBytesOf = (query: string): number => encode({ query }).length;

/** One search may take half of the memory for searches, so that it cannot push out all others. */
export const maxSearchBytes = ({ keptSearchMegabytes }: Config['limits']): number =>
  (keptSearchMegabytes * MEGABYTE) / 2;

function weightOf(loads: Load[]): number {
  return loads.reduce(
    (sum, { requests, queryBytes }) => sum + requests * (1 + Math.floor(queryBytes / REQUEST_BYTES)),
    0,
  );
}

/** Throws the refusal that is due if `load` does not fit beside those `running`. */
export function requireCapacity(limits: Config['limits'], running: Load[], load: Load): void {
  const { queuedRequests, queuedRequestsPerUser } = limits;
  const { identity, sentQuery, queryBytes, requests } = load;
  if (weightOf([load]) > queuedRequestsPerUser || requests * queryBytes > maxSearchBytes(limits)) {
    throw badRequest(
      `A search of ${requests} resources with this query is past the limit. Choose fewer, or shorten the query.`,
    );
  }
  const own = running.filter((other) => other.identity.caller === identity.caller);
  // A class behind one address types one query, which costs the endpoints nothing more.
  const isClass = !identity.user && own.some((other) => other.sentQuery === sentQuery);
  const allowed = Math.floor(Math.max(queuedRequestsPerUser, isClass ? queuedRequests / 2 : 0));
  if (weightOf([...own, load]) > allowed) {
    const message = `Your queue is full: the limit is ${allowed} waiting requests. Stop a search or wait.`;
    throw new Refusal(429, 'too_many_requests', message, retryAfter(5));
  }
  if (weightOf([...running, load]) > queuedRequests) {
    throw new Refusal(503, 'overloaded', 'The queue of requests is full. Try again shortly.', retryAfter(5));
  }
}
