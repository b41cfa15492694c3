import type { Catalogue } from '../../catalogue/catalogue.js';
import { supports, type Resource } from '../../catalogue/model.js';
import type { Config } from '../../config/schema.js';
import { fingerprint } from '../../crypto/secrets.js';
import type { Documents } from '../../database/documents.js';
import { ignoreUnavailable } from '../../database/errors.js';
import type { Identity } from '../../identity/identity.js';
import { hasBudget, licencesFor } from '../../licences/coverage.js';
import type { Log } from '../../log/log.js';
import { parseQuery } from '../../query/parse.js';
import { QuerySyntaxError } from '../../query/scanner.js';
import { hitsAt, mergedPage, mergedTotal, pageSizeFor } from '../../search/merge.js';
import { isStalled, type Result, type Search } from '../../search/model.js';
import { accessMessageOf } from '../../search/outcome.js';
import { eachTextOnce } from '../../search/plan.js';
import type { Searches } from '../../search/searches.js';
import { invalidPid, invalidView, OUT_OF_RANGE, sruDiagnostic } from '../../sru/diagnostics.js';
import type { Diagnostic } from '../../sru/model.js';
import { VIEW_IDS } from '../../sru/write/explain.js';
import type { IncomingSearch } from '../../sru/write/request.js';
import type { ResourceHit, SearchPage } from '../../sru/write/search-reply.js';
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
 * The most records that a request may skip. All records before a position must be fetched, so one request could
 * otherwise cause thousands of requests to endpoints.
 */
const MAX_SKIP = 10_000;
const MAX_UNKNOWN = 100;

function problemsOf(result: Result, pid: string): Diagnostic[] {
  const { failure, diagnostics, state } = result;
  const about = (...texts: (string | undefined)[]): string => [pid, ...texts].filter(Boolean).join(': ');
  const why = accessMessageOf(result);
  const own: Diagnostic[] = diagnostics
    .filter(({ uri }) => uri !== OUT_OF_RANGE)
    .map((found) => ({ ...found, details: about(why ?? found.details) }));
  if (failure || state === 'cancelled')
    own.push(sruDiagnostic(2, about(failure?.message ?? 'The search was stopped.')));
  // An access problem is reported even if the endpoint sent no diagnostic about the restriction.
  return own.length === 0 && why ? [sruDiagnostic(3, about(why))] : own;
}

/** Waits until the search has finished, and stops it if the client disconnects. */
function finished(
  { searches }: GatewayParts,
  { identity, signal }: RequestContext,
  id: string,
): Promise<Search> {
  const stop = (): void => void searches.stop(identity, id).catch(() => undefined);
  signal.addEventListener('abort', stop);
  return searches.until(identity, id, signal).finally(() => signal.removeEventListener('abort', stop));
}

/**
 * Returns the finished search for this request. A request for the first record starts a new search, and one for a
 * later record reuses the caller's last search with the same parameters.
 */
async function resultSet(
  parts: GatewayParts,
  context: RequestContext,
  incoming: IncomingSearch,
  resources: Resource[],
): Promise<Search> {
  const { identity, via, log } = context;
  const { query, queryType, start, size } = incoming;
  const ids = eachTextOnce(resources).map(({ id }) => id);
  const key = fingerprint(
    identity.caller,
    identity.credential,
    [...identity.permissions],
    query,
    queryType,
    ids,
  );
  const earlier = start > 1 ? await parts.resultSets.get(key) : undefined;
  const kept = earlier && (await parts.searches.read(identity, earlier).catch(() => undefined));
  if (kept && !kept.results.some(({ state }) => state === 'cancelled'))
    return finished(parts, context, kept.id);
  // A request for no records would otherwise spend a budget on hits that nobody has asked for.
  const countsOnly = size === 0 && resources.some((resource) => licencesFor(resource).some(hasBudget));
  const search = { query, queryType, verbatim: true, resources, via, countsOnly };
  const { id } = await parts.searches.start(identity, search, pageSizeFor(start - 1 + size, ids.length), log);
  // If the id cannot be stored, the request for the next page just starts a new search.
  if (!countsOnly) await parts.resultSets.put(key, id, identity.caller).catch(ignoreUnavailable);
  return finished(parts, context, id);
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
  context: RequestContext,
  incoming: IncomingSearch,
): Promise<SearchPage & { search?: Search }> {
  const { config, catalogue, searches } = parts;
  const { start, size, queryType } = incoming;
  const selection = resourcesInContext(
    catalogue.snapshot,
    incoming.context,
    config.limits.queuedRequestsPerUser,
  );
  const { resources, unknown } = selection;
  const searchable = resources.filter((resource) => supports(resource, queryType));
  const unknownViews = incoming.dataViews.filter((id) => ![...VIEW_IDS.values()].includes(id));
  const diagnostics = [
    ...selection.diagnostics,
    ...unknown.slice(0, MAX_UNKNOWN).map(invalidPid),
    ...unknownViews.slice(0, MAX_UNKNOWN).map(invalidView),
  ];
  for (const resource of incoming.context || searchable.length === 0 ? eachTextOnce(resources) : []) {
    if (!supports(resource, queryType))
      diagnostics.push(sruDiagnostic(6, `${pidOf(resource)}: it takes no queryType ${queryType}`));
  }
  if (searchable.length === 0)
    return { diagnostics: diagnostics.length > 0 ? diagnostics : syntaxErrorOf(incoming) };

  const first = await resultSet(parts, context, incoming, searchable);
  if (start > first.results.reduce((sum, { count }) => sum + count, MAX_SKIP)) {
    const why = `A request may skip at most ${MAX_SKIP} records; page up to ${start} in steps`;
    return { ...mergedTotal(first.results), diagnostics: [sruDiagnostic(61, why)] };
  }
  const { search, places, total, precision } = await mergedPage(
    first,
    start - 1,
    start - 1 + size,
    async (results, fetched) => {
      await searches.loadMore(
        context.identity,
        first.id,
        results.map(({ resourceId }) => resourceId),
        fetched,
        context.log,
      );
      return finished(parts, context, first.id);
    },
  );

  const pidFor = (result: Result): string => pidOf(catalogue.describe(result.resourceId));
  const results = [...search.results];
  // Diagnostic 61 tells a paging client that it has seen every record, so it is not sent when all resources failed.
  if (start > Math.max(total, 1) && size > 0 && !results.every(isStalled))
    diagnostics.unshift(sruDiagnostic(61, String(start)));
  if (total === 0) diagnostics.unshift(...syntaxErrorOf(incoming));
  function* hits(): Generator<ResourceHit | undefined> {
    for (const place of hitsAt(places)) yield place && { pid: pidFor(place.result), hit: place.hit };
  }
  const all = {
    *[Symbol.iterator](): Generator<Diagnostic> {
      yield* diagnostics;
      for (const result of results) yield* problemsOf(result, pidFor(result));
    },
  };
  const needsLayers = queryType === 'fcs';
  return {
    search,
    hits: hits(),
    count: places.length,
    needsLayers,
    start,
    total,
    precision,
    diagnostics: all,
  };
}
