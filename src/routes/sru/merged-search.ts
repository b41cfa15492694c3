import type { Catalogue } from '../../catalogue/catalogue.js';
import { supports } from '../../catalogue/model.js';
import type { Config } from '../../config/schema.js';
import { fingerprint } from '../../crypto/secrets.js';
import type { Documents } from '../../database/documents.js';
import { ignoreUnavailable } from '../../database/errors.js';
import { HttpError } from '../../errors.js';
import type { Identity } from '../../identity/identity.js';
import type { Log } from '../../log/log.js';
import { parseQuery } from '../../query/parse.js';
import { QuerySyntaxError } from '../../query/scanner.js';
import { totalOf, type Result, type Search } from '../../search/model.js';
import { unpackHits } from '../../search/packed-hits.js';
import type { Searches } from '../../search/searches.js';
import { invalidPid, invalidView, OUT_OF_RANGE, sruDiagnostic } from '../../sru/diagnostics.js';
import type { Diagnostic, Hit } from '../../sru/model.js';
import { VIEW_IDS } from '../../sru/write/explain.js';
import type { IncomingSearch } from '../../sru/write/request.js';
import type { ResourceHit, SearchPage } from '../../sru/write/search-reply.js';
import { ACCESS_PROBLEMS } from '../../tokens/decide-token.js';
import { resourcesInContext } from './context.js';
import { pidOf } from './description.js';

export interface GatewayParts {
  config: Config;
  catalogue: Catalogue;
  searches: Searches;
  /** The ids of the searches that clients are paging through, by a fingerprint of the caller and the request. */
  resultSets: Documents<string>;
}

export interface RequestContext {
  identity: Identity;
  via: string | undefined;
  signal: AbortSignal;
  log: Log;
}

/**
 * The merged list takes this many hits from each resource in round-robin order. The number is fixed, so that a
 * position means the same hit whatever the page size.
 */
const HITS_PER_ROUND = 10;
const MAX_FETCH = 250;
/**
 * The most records that a request may skip. All records before a position must be fetched, so one request could
 * otherwise cause thousands of requests to endpoints.
 */
const MAX_SKIP = 10_000;
const MAX_UNKNOWN = 100;

const mayGrow = ({ more, failure, state }: Result): boolean =>
  more === 'likely' && !failure && state === 'done';

interface Arrangement {
  /** The hits of the page, each as a result and the index of a hit in it. */
  places: [Result, number][];
  /** The results that must load more hits before `places` is final. */
  incomplete: Set<Result>;
  /** How many hits those results lack in total. */
  missing: number;
}

/** Works out which hits fill the merged list from position `from` up to `to`, counted from 0. */
function arrange(
  results: Result[],
  from: number,
  to: number,
  growing: (result: Result) => boolean,
): Arrangement {
  const arrangement: Arrangement = { places: [], incomplete: new Set(), missing: 0 };
  let position = 0;
  let open = results;
  for (let first = 0; position < to && open.length > 0; first += HITS_PER_ROUND) {
    for (const result of open) {
      const end = growing(result) ? first + HITS_PER_ROUND : Math.min(first + HITS_PER_ROUND, result.count);
      for (let index = first; index < end && position < to; index++) {
        if (position++ >= from) arrangement.places.push([result, index]);
        if (index < result.count) continue;
        arrangement.incomplete.add(result);
        arrangement.missing++;
      }
    }
    open = open.filter((result) => growing(result) || result.count > first + HITS_PER_ROUND);
  }
  return arrangement;
}

function problemsOf(result: Result, pid: string): Diagnostic[] {
  const { failure, diagnostics, accessProblem, state } = result;
  const about = (...texts: (string | undefined)[]): string => [pid, ...texts].filter(Boolean).join(': ');
  const why = accessProblem && ACCESS_PROBLEMS[accessProblem];
  const own: Diagnostic[] = diagnostics
    .filter(({ uri }) => uri !== OUT_OF_RANGE)
    .map((found) => ({ ...found, details: about(why ?? found.details) }));
  if (failure || state === 'cancelled')
    own.push(sruDiagnostic(2, about(failure?.message ?? 'The search was stopped.')));
  // An access problem is reported even if the endpoint sent no diagnostic about the restriction.
  return own.length === 0 && why ? [sruDiagnostic(3, about(why))] : own;
}

/**
 * Yields the hits at these places, parsing one packed array of hits at a time. It yields undefined after an array
 * that did not hold the wanted hit, so that the consumer can pause between arrays.
 */
function* hitsAt(
  places: Arrangement['places'],
  pidFor: (result: Result) => string,
): Generator<ResourceHit | undefined> {
  const cursors = new Map<Result, { array: number; first: number }>();
  let open: { result: Result; hits: Hit[] } | undefined;
  for (const [result, index] of places) {
    const cursor = cursors.get(result) ?? { array: 0, first: 0 };
    cursors.set(result, cursor);
    for (let packed = result.pages[cursor.array]; packed; packed = result.pages[++cursor.array]) {
      if (open?.result !== result) open = { result, hits: unpackHits(packed) };
      const hit = open.hits[index - cursor.first];
      yield hit && { pid: pidFor(result), hit };
      if (hit) break;
      cursor.first += open.hits.length;
      open = undefined;
    }
  }
}

/** Waits until the search has finished, and stops it if the client disconnects. */
async function waitUntilFinished(
  { searches }: GatewayParts,
  { identity, signal }: RequestContext,
  id: string,
): Promise<Search> {
  const stop = (): void => void searches.stop(identity, id).catch(() => undefined);
  signal.addEventListener('abort', stop);
  let latest: Search | undefined;
  try {
    for await (const search of searches.watch(identity, id, signal)) latest = search;
  } finally {
    signal.removeEventListener('abort', stop);
  }
  if (!latest || signal.aborted) throw new HttpError(400, 'invalid_request', 'The client has gone.');
  return latest;
}

/**
 * Returns the finished search for this request. A request for the first record starts a new search, and one for a
 * later record reuses the caller's last search with the same parameters.
 */
async function resultSet(
  parts: GatewayParts,
  requestContext: RequestContext,
  incoming: IncomingSearch,
  resourceIds: string[],
): Promise<Search> {
  const { identity, via, log } = requestContext;
  const { query, queryType, start, size } = incoming;
  const key = fingerprint(
    identity.caller,
    identity.credential,
    [...identity.permissions],
    query,
    queryType,
    resourceIds,
  );
  const earlier = start > 1 ? await parts.resultSets.get(key) : undefined;
  const kept = earlier && (await parts.searches.read(identity, earlier).catch(() => undefined));
  if (kept && !kept.results.some(({ state }) => state === 'cancelled'))
    return waitUntilFinished(parts, requestContext, kept.id);
  const share = Math.ceil((start - 1 + size) / resourceIds.length / HITS_PER_ROUND) * HITS_PER_ROUND;
  const first = {
    query,
    queryType,
    verbatim: true,
    resourceIds,
    via,
    size: Math.min(Math.max(share, HITS_PER_ROUND), MAX_FETCH),
  };
  const { id } = await parts.searches.start(identity, first, log);
  // If the id cannot be stored, the request for the next page just starts a new search.
  await parts.resultSets.put(key, id, identity.caller).catch(ignoreUnavailable);
  return waitUntilFinished(parts, requestContext, id);
}

/** Every query is passed on, since endpoints may take more than the grammar does. If none did, this says why. */
function syntaxErrorOf({ query, queryType }: IncomingSearch): Diagnostic[] {
  const parsed = parseQuery(query, queryType);
  return parsed instanceof QuerySyntaxError
    ? [sruDiagnostic(10, `At character ${parsed.position + 1}: ${parsed.message}`)]
    : [];
}

/** Answers an SRU search from many resources, as one list with stable positions. */
export async function mergedSearch(
  parts: GatewayParts,
  requestContext: RequestContext,
  incoming: IncomingSearch,
): Promise<SearchPage & { search?: Search }> {
  const { catalogue, searches } = parts;
  const { start, size, queryType } = incoming;
  const selection = resourcesInContext(
    catalogue.snapshot,
    incoming.context,
    parts.config.limits.queuedRequestsPerUser,
  );
  const { resources, unknown } = selection;
  const searchable = resources.filter((resource) => supports(resource, queryType));
  const unknownViews = incoming.dataViews.filter((id) => ![...VIEW_IDS.values()].includes(id));
  const diagnostics = [
    ...selection.diagnostics,
    ...unknown.slice(0, MAX_UNKNOWN).map(invalidPid),
    ...unknownViews.slice(0, MAX_UNKNOWN).map(invalidView),
  ];
  for (const resource of incoming.context || searchable.length === 0 ? resources : []) {
    if (!supports(resource, queryType))
      diagnostics.push(sruDiagnostic(6, `${pidOf(resource)}: it takes no queryType ${queryType}`));
  }
  if (searchable.length === 0)
    return { diagnostics: diagnostics.length > 0 ? diagnostics : syntaxErrorOf(incoming) };

  let search = await resultSet(
    parts,
    requestContext,
    incoming,
    searchable.map(({ id }) => id),
  );
  /** Resources whose last page brought no usable hit. */
  const stuck = new Set<string>();
  const growing = (result: Result): boolean =>
    mayGrow(result) && result.count > 0 && !stuck.has(result.resourceId);
  const sum = (count: (result: Result) => number): number =>
    search.results.reduce((all, result) => all + count(result), 0);
  const total = (): number => sum((result) => (growing(result) ? totalOf(result) : result.count));
  if (start > sum(({ count }) => count) + MAX_SKIP) {
    const why = `A request may skip at most ${MAX_SKIP} records; page up to ${start} in steps`;
    return { total: total(), diagnostics: [sruDiagnostic(61, why)] };
  }

  const window = (): Arrangement => arrange(search.results, start - 1, start - 1 + size, growing);
  let { places, incomplete, missing } = window();
  while (incomplete.size > 0) {
    const counts = new Map([...incomplete].map(({ resourceId, count }) => [resourceId, count]));
    const fetchSize = Math.min(
      Math.ceil(missing / incomplete.size / HITS_PER_ROUND) * HITS_PER_ROUND,
      MAX_FETCH,
    );
    await searches.loadMore(
      requestContext.identity,
      search.id,
      [...counts.keys()],
      fetchSize,
      requestContext.log,
    );
    search = await waitUntilFinished(parts, requestContext, search.id);
    for (const { resourceId, count } of search.results)
      if (counts.get(resourceId) === count) stuck.add(resourceId);
    ({ places, incomplete, missing } = window());
  }

  const pidFor = (result: Result): string => pidOf(catalogue.describe(result.resourceId));
  const results = [...search.results];
  // Diagnostic 61 (position out of range) tells a paging client that it has seen every record, so it is not sent
  // when all resources reported errors.
  const ranOut = search.results.some(
    (result) => problemsOf(result, '').length === 0 || result.more === 'ended',
  );
  if (start > 1 && size > 0 && places.length === 0 && ranOut)
    diagnostics.unshift(sruDiagnostic(61, String(start)));
  if (total() === 0) diagnostics.unshift(...syntaxErrorOf(incoming));
  const all = {
    *[Symbol.iterator](): Generator<Diagnostic> {
      yield* diagnostics;
      for (const result of results) yield* problemsOf(result, pidFor(result));
    },
  };
  return {
    search,
    hits: hitsAt(places, pidFor),
    count: places.length,
    needsLayers: queryType === 'fcs',
    start,
    total: total(),
    diagnostics: all,
  };
}
