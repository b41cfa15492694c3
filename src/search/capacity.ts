import type { Config } from '../config/schema.js';
import { badRequest, HttpError, retryAfter } from '../errors.js';
import { FairCache } from '../fairness/fair-cache.js';
import type { Identity } from '../identity/identity.js';
import { MEGABYTE } from '../units.js';
import type { SearchRequest } from './model.js';

/** What a run asks of this node. */
export interface Load {
  identity: Identity;
  request: SearchRequest;
  isDownload: boolean;
  /** Each request carries the query, and each result shows it in a URL. */
  queryBytes: number;
  /** The requests that are queued, or about to be. */
  requests: number;
}

/** Roughly the memory that a waiting request takes without its query. */
const REQUEST_BYTES = 2000;
const DOWNLOADS_PER_CALLER = 4;
const MAX_DOWNLOADS = 64;

/** One search may take half of the memory for searches, so that it cannot push out all others. */
export const maxSearchBytes = ({ keptSearchMegabytes }: Config['limits']): number =>
  (keptSearchMegabytes * MEGABYTE) / 2;

export const overloaded = (why: string): HttpError =>
  new HttpError(503, 'overloaded', `${why} Try again shortly.`, retryAfter(5));
const tooMany = (message: string): HttpError =>
  new HttpError(429, 'too_many_requests', message, retryAfter(5));

const weightOf = (loads: Load[]): number =>
  loads.reduce(
    (sum, { requests, queryBytes }) => sum + requests * (1 + Math.floor(queryBytes / REQUEST_BYTES)),
    0,
  );

function requireRoomForDownload(running: Load[], { caller, user }: Identity): void {
  const downloads = running.filter(({ isDownload }) => isDownload);
  const own = downloads.filter(({ identity }) => identity.caller === caller).length;
  const anonymous = downloads.filter(({ identity }) => !identity.user).length;
  // The last places are for callers who have none. Those without a login get half of the places together.
  const places = MAX_DOWNLOADS * (own > 0 ? 0.75 : 1);
  if (downloads.length >= places || (!user && anonymous >= places / 2))
    throw overloaded('This node can take no more downloads now.');
  if (own >= DOWNLOADS_PER_CALLER)
    throw tooMany(`You have ${DOWNLOADS_PER_CALLER} downloads running, which is the limit.`);
}

/** Returns the loads in `running` that must stop so that `load` fits. Throws an `HttpError` if it cannot fit. */
export function requireCapacity<T extends Load>(limits: Config['limits'], running: T[], load: Load): T[] {
  const { queuedRequests, queuedRequestsPerUser } = limits;
  const { identity, request, queryBytes, requests } = load;
  if (load.isDownload) requireRoomForDownload(running, identity);
  if (weightOf([load]) > queuedRequestsPerUser || requests * queryBytes > maxSearchBytes(limits)) {
    throw badRequest(
      `A search of ${requests} resources with this query is past the limit. Choose fewer, or shorten the query.`,
    );
  }
  const own = running.filter((other) => other.identity.caller === identity.caller);
  // A classroom behind one address gets a higher limit, because repeating one query costs the endpoints nothing more.
  const isClassroom = !identity.user && own.some((other) => other.request.sentQuery === request.sentQuery);
  const allowed = Math.floor(Math.max(queuedRequestsPerUser, isClassroom ? queuedRequests / 2 : 0));
  if (weightOf([...own, load]) > allowed)
    throw tooMany(`Your queue is full: the limit is ${allowed} waiting requests. Stop a search or wait.`);

  const displaced: T[] = [];
  const queue = new FairCache<T, T>({
    maxSize: queuedRequests,
    maxSizePerOwner: queuedRequests,
    isInUse: () => true,
    onEvict: (other) => displaced.push(other),
  });
  // Of equally large ones, the first is evicted.
  for (const other of running.toReversed()) queue.set(other, other, other.identity.caller, weightOf([other]));
  if (!queue.makeRoom(identity.caller, weightOf([load]))) throw overloaded('The queue of requests is full.');
  return displaced;
}
