import type { Catalogue } from '../../catalogue/catalogue.js';
import { supports } from '../../catalogue/model.js';
import type { Config } from '../../config/schema.js';
import { fingerprint } from '../../crypto/secrets.js';
import type { Documents } from '../../database/documents.js';
import { unlessUnavailable } from '../../database/errors.js';
import { HttpError } from '../../errors.js';
import type { Identity } from '../../identity/identity.js';
import type { Log } from '../../log/log.js';
import { totalOf, type Result, type Search } from '../../search/model.js';
import { unpackHits } from '../../search/packed-hits.js';
import type { Searches } from '../../search/searches.js';
import { invalidPid, invalidView, OUT_OF_RANGE, sruDiagnostic } from '../../sru/diagnostics.js';
import type { Diagnostic, Hit } from '../../sru/model.js';
import { VIEW_IDS } from '../../sru/write/explain.js';
import type { IncomingSearch } from '../../sru/write/request.js';
import type { ResourceHit, SearchPage } from '../../sru/write/search-reply.js';
import { ACCESS_PROBLEMS } from '../../tokens/decide-token.js';
import { pidOf, resourcesInContext } from './description.js';

export interface GatewayParts {
  config: Config;
  catalogue: Catalogue;
  searches: Searches;
  /** The id of the search that a client is paging through. */
  resultSets: Documents<string>;
}

export interface Asker {
  identity: Identity;
  via: string | undefined;
  signal: AbortSignal;
  log: Log;
}

/** The resources take turns with this many hits each, so a position means the same whatever the page size. */
const TURN = 10;
const MAX_FETCH = 250;
/** All records before a position must be fetched, so one request could otherwise cause thousands. */
const MAX_SKIP = 10_000;
const MAX_UNKNOWN = 100;

const mayGrow = ({ more, failure, state }: Result): boolean =>
  more === 'likely' && !failure && state === 'done';

interface Arrangement {
  /** Each a result and the index of a hit in it. */
  places: [Result, number][];
  /** The results that must be paged before those places are certain, and how many hits they lack in all. */
  short: Set<Result>;
  missing: number;
}

/** The places from `from` up to `to` in the merged order, counted from 0. */
function arrange(
  results: Result[],
  from: number,
  to: number,
  growing: (result: Result) => boolean,
): Arrangement {
  const arrangement: Arrangement = { places: [], short: new Set(), missing: 0 };
  let position = 0;
  let open = results;
  for (let first = 0; position < to && open.length > 0; first += TURN) {
    for (const result of open) {
      const end = growing(result) ? first + TURN : Math.min(first + TURN, result.count);
      for (let index = first; index < end && position < to; index++) {
        if (position++ >= from) arrangement.places.push([result, index]);
        if (index < result.count) continue;
        arrangement.short.add(result);
        arrangement.missing++;
      }
    }
    open = open.filter((result) => growing(result) || result.count > first + TURN);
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
  // The endpoint may have kept quiet about the restriction.
  return own.length === 0 && why ? [sruDiagnostic(3, about(why))] : own;
}

/** The hits at these places, with one array of each result parsed at a time. Undefined marks where one was parsed. */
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

async function finished(
  { searches }: GatewayParts,
  { identity, signal }: Asker,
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

/** A request for the first record begins a new search; one for a later record goes on with the last. */
async function resultSet(
  parts: GatewayParts,
  asker: Asker,
  wish: IncomingSearch,
  resourceIds: string[],
): Promise<Search> {
  const { identity, via, log } = asker;
  const { query, queryType, start, size } = wish;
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
    return finished(parts, asker, kept.id);
  const share = Math.ceil((start - 1 + size) / resourceIds.length / TURN) * TURN;
  const first = {
    query,
    queryType,
    verbatim: true,
    resourceIds,
    via,
    size: Math.min(Math.max(share, TURN), MAX_FETCH),
  };
  const { id } = await parts.searches.start(identity, first, log);
  // Without this, the next page begins a new search.
  await parts.resultSets.put(key, id, identity.caller).catch(unlessUnavailable);
  return finished(parts, asker, id);
}

/** Answers an SRU search from many resources, as one list with stable positions. */
export async function mergedSearch(
  parts: GatewayParts,
  asker: Asker,
  wish: IncomingSearch,
): Promise<SearchPage & { search?: Search }> {
  const { catalogue, searches } = parts;
  const { start, size, queryType } = wish;
  const selection = resourcesInContext(
    catalogue.snapshot,
    wish.context,
    parts.config.limits.queuedRequestsPerUser,
  );
  const { resources, unknown } = selection;
  const able = resources.filter((resource) => supports(resource, queryType));
  const unknownViews = wish.dataViews.filter((id) => ![...VIEW_IDS.values()].includes(id));
  const diagnostics = [
    ...selection.diagnostics,
    ...unknown.slice(0, MAX_UNKNOWN).map(invalidPid),
    ...unknownViews.slice(0, MAX_UNKNOWN).map(invalidView),
  ];
  for (const resource of wish.context || able.length === 0 ? resources : []) {
    if (!supports(resource, queryType))
      diagnostics.push(sruDiagnostic(6, `${pidOf(resource)}: it takes no queryType ${queryType}`));
  }
  if (able.length === 0) return { diagnostics };

  let search = await resultSet(
    parts,
    asker,
    wish,
    able.map(({ id }) => id),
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
  let { places, short, missing } = window();
  while (short.size > 0) {
    const counts = new Map([...short].map(({ resourceId, count }) => [resourceId, count]));
    const fetchSize = Math.min(Math.ceil(missing / short.size / TURN) * TURN, MAX_FETCH);
    await searches.loadMore(asker.identity, search.id, [...counts.keys()], fetchSize, asker.log);
    search = await finished(parts, asker, search.id);
    for (const { resourceId, count } of search.results)
      if (counts.get(resourceId) === count) stuck.add(resourceId);
    ({ places, short, missing } = window());
  }

  const pidFor = (result: Result): string => pidOf(catalogue.describe(result.resourceId));
  const results = [...search.results];
  // Beside nothing but errors, 61 would tell a paging client that it has seen all.
  const ranOut = search.results.some(
    (result) => problemsOf(result, '').length === 0 || result.more === 'ended',
  );
  if (start > 1 && size > 0 && places.length === 0 && ranOut)
    diagnostics.unshift(sruDiagnostic(61, String(start)));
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
