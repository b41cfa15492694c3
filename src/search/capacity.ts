import type { Config } from '../config/schema.js';
import { badRequest, HttpError, retryAfter } from '../errors.js';
import type { Identity } from '../identity/identity.js';
import { encodeValue } from '../sru/requests.js';
import { MEGABYTE } from '../units.js';

/** The requests of one run that are queued, or about to be. */
export interface Load {
  identity: Identity;
  sentQuery: string;
  /** Each request carries the query, and each result shows it in a URL. */
  queryBytes: number;
  requests: number;
}

/** Roughly the memory that a waiting request takes without its query. */
const REQUEST_BYTES = 2000;

export const queryBytesOf = (query: string): number => encodeValue(query).length;

/** One search may take half of the memory for searches, so that it cannot push out all others. */
export const maxSearchBytes = ({ keptSearchMegabytes }: Config['limits']): number =>
  (keptSearchMegabytes * MEGABYTE) / 2;

function weightOf(loads: Load[]): number {
  return loads.reduce(
    (sum, { requests, queryBytes }) => sum + requests * (1 + Math.floor(queryBytes / REQUEST_BYTES)),
    0,
  );
}

/**
 * Chooses loads to stop until `excess` is freed: the newest ones of callers who occupy more of the queue than `own`.
 */
function loadsToDisplace<T extends Load>(running: T[], own: number, excess: number): T[] {
  const byCaller = new Map<string, { loads: T[]; weight: number }>();
  for (const load of running) {
    const share = byCaller.get(load.identity.caller) ?? { loads: [], weight: 0 };
    byCaller.set(load.identity.caller, share);
    share.loads.push(load);
    share.weight += weightOf([load]);
  }
  const chosen: T[] = [];
  for (let freed = 0; freed < excess;) {
    const heaviest = [...byCaller.values()].reduce((a, b) => (b.weight > a.weight ? b : a), {
      loads: [],
      weight: 0,
    });
    const load = heaviest.weight > own && heaviest.loads.pop();
    if (!load)
      throw new HttpError(
        503,
        'overloaded',
        'The queue of requests is full. Try again shortly.',
        retryAfter(5),
      );
    chosen.push(load);
    heaviest.weight -= weightOf([load]);
    freed += weightOf([load]);
  }
  return chosen;
}

/** Returns the loads in `running` that must stop so that `load` fits. Throws an `HttpError` if it cannot fit. */
export function requireCapacity<T extends Load>(limits: Config['limits'], running: T[], load: Load): T[] {
  const { queuedRequests, queuedRequestsPerUser } = limits;
  const { identity, sentQuery, queryBytes, requests } = load;
  if (weightOf([load]) > queuedRequestsPerUser || requests * queryBytes > maxSearchBytes(limits)) {
    throw badRequest(
      `A search of ${requests} resources with this query is past the limit. Choose fewer, or shorten the query.`,
    );
  }
  const own = running.filter((other) => other.identity.caller === identity.caller);
  // A classroom behind one address gets a higher limit, because repeating one query costs the endpoints nothing more.
  const isClassroom = !identity.user && own.some((other) => other.sentQuery === sentQuery);
  const allowed = Math.floor(Math.max(queuedRequestsPerUser, isClassroom ? queuedRequests / 2 : 0));
  if (weightOf([...own, load]) > allowed) {
    const message = `Your queue is full: the limit is ${allowed} waiting requests. Stop a search or wait.`;
    throw new HttpError(429, 'too_many_requests', message, retryAfter(5));
  }
  const excess = weightOf([...running, load]) - queuedRequests;
  return excess > 0 ? loadsToDisplace(running, weightOf([...own, load]), excess) : [];
}
