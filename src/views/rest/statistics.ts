import Type, { type Static } from 'typebox';
import { notesOf, type Endpoint } from '../../catalogue/model.js';
import type { Config } from '../../config/schema.js';
import { summaryOf } from '../../errors.js';
import { entriesOf, type Timing } from '../../health/activity.js';
import type { Statistics } from '../../health/statistics.js';
import type { Engine } from '../../search/engine.js';
import { countIn, type Search } from '../../search/model.js';
import { kindOf } from '../../sru/diagnostics.js';
import { inEnglish } from '../../sru/languages.js';
import { withDescendants } from '../../sru/model.js';
import { jsonObject, lazily, type LazyText } from '../../streaming/lazy-text.js';
import { Count, each, Flag, mapOf, OptionalText, Text, Texts } from '../json.js';
import { endpointJson } from './resource.js';
import { DiagnosticJson, diagnosticJson, ExceptionJson, exceptionJson } from './result.js';

export interface StatisticsParts {
  config: Config;
  statistics: Statistics;
  engine: Engine;
}

const EndpointInfo = Type.Object({
  version: Text,
  searchCapabilities: Texts,
  rootResources: Type.Array(Type.Object({ handle: Text, title: OptionalText, valid: Flag, notes: Texts })),
  diagnostics: mapOf(Type.Object({ diagnostic: DiagnosticJson, context: Text, counter: Count })),
  errors: mapOf(Type.Object({ exception: ExceptionJson, context: Text, counter: Count })),
  ...each(['maxConcurrentRequests', 'numberOfRequests'], Count),
  ...each(['avgQueueTime', 'maxQueueTime', 'avgExecutionTime', 'maxExecutionTime'], Count),
});
export const StatisticsJson = Type.Object(
  { isScan: Flag, timeout: Count, date: Count, institutions: mapOf(mapOf(EndpointInfo)) },
  { title: 'Statistics' },
);
const WindowJson = Type.Object(
  each(['durationInMinutes', 'searches', 'searchesLive', 'requestsLive'], Count),
);
export const SearchCountsJson = Type.Object(
  { searchesTotal: Count, searchesInWindow: mapOf(WindowJson) },
  { title: 'SearchCounts' },
);
export const SearchStatusJson = Type.Object(
  {
    status: Type.Enum(['in-progress', 'done', 'cancelled']),
    ...each(['startDate', 'numRequests', 'numRequestsCancelled', 'numRequestsInProgress'], Count),
    ...each(['numRequestsFinished', 'numSearchesBefore', 'numRequestsBefore'], Count),
    expectedTimeToCompletion: Type.Number({ description: 'In seconds' }),
    expectedTimeToCompletionPerEndpoint: mapOf(Count),
    expectedTimeToCompletionPerEndpointBefore: mapOf(Count),
  },
  { title: 'SearchStatus' },
);

interface Figures {
  requests: number;
  queue: Timing;
  execution: Timing;
  errors: [code: string, message: string, count: number][];
  diagnostics: [uri: string, message: string, count: number][];
}

const NO_TIME: Timing = { sumMs: 0, maxMs: 0 };

/** The mean time in seconds. It is capped at the maximum, which rounding errors could otherwise make it exceed. */
const meanSeconds = ({ sumMs, maxMs }: Timing, count: number): number =>
  Math.min(sumMs / (count || 1), maxMs) / 1000;

/**
 * One endpoint's statistics. An error's `context` is the endpoint's URL, whereas the Java backend shows the whole
 * request, including its query.
 */
function endpointInfo(
  endpoint: Endpoint,
  { requests, queue, execution, errors, diagnostics }: Figures,
): Static<typeof EndpointInfo> {
  const { url: context, protocol, searchCapabilities } = endpointJson(endpoint);
  const notes = notesOf(endpoint);
  return {
    version: protocol,
    searchCapabilities,
    rootResources: endpoint.resources.map((root) => {
      const pids = new Set(withDescendants([root]).map(({ pid }) => pid));
      const own = notes.filter(({ pid }) => pid !== undefined && pids.has(pid));
      return {
        handle: root.pid,
        title: inEnglish(root.title),
        valid: own.length === 0,
        notes: own.map(({ message }) => message),
      };
    }),
    diagnostics: Object.fromEntries(
      diagnostics.map(([uri, message, counter]) => [
        message,
        { diagnostic: diagnosticJson({ uri, message }), context, counter },
      ]),
    ),
    errors: Object.fromEntries(
      errors.map(([code, message, counter]) => [
        message,
        { exception: exceptionJson({ code, message }), context, counter },
      ]),
    ),
    maxConcurrentRequests: endpoint.maxConcurrentRequests,
    numberOfRequests: requests,
    avgQueueTime: meanSeconds(queue, requests),
    maxQueueTime: queue.maxMs / 1000,
    avgExecutionTime: meanSeconds(execution, requests),
    maxExecutionTime: execution.maxMs / 1000,
  };
}

function byInstitution(
  endpoints: Endpoint[],
  figuresOf: (endpoint: Endpoint) => Figures | undefined,
): LazyText {
  const institutions = new Map<string, Record<string, LazyText>>();
  for (const endpoint of endpoints) {
    const figures = figuresOf(endpoint);
    if (!figures) continue;
    const listed = institutions.get(endpoint.institution.name) ?? {};
    institutions.set(endpoint.institution.name, listed);
    listed[endpoint.url] = lazily([figures], () => JSON.stringify(endpointInfo(endpoint, figures)));
  }
  return jsonObject(
    {},
    Object.fromEntries([...institutions].map(([name, listed]) => [name, jsonObject({}, listed)])),
  );
}

export function lastScanText({ config }: StatisticsParts, endpoints: Endpoint[]): LazyText {
  const institutions = byInstitution(endpoints, (endpoint) => {
    const { scan } = endpoint;
    if (!scan) return undefined;
    const { requests, durationMs, requestsMs = durationMs, failure, description } = scan;
    const general = notesOf(endpoint).filter(({ pid }) => pid === undefined);
    return {
      requests,
      queue: NO_TIME,
      execution: { sumMs: requestsMs, maxMs: scan.slowestMs },
      errors: failure
        ? [[failure.code, failure.message + (description ? ' The data shown is stale.' : ''), 1]]
        : [],
      diagnostics: general.map(({ message }) => ['info:srw/diagnostic/1/1', message, 1]),
    };
  });
  const date = endpoints.reduce((latest, { scan }) => Math.max(latest, scan?.attemptedAt ?? 0), 0);
  return jsonObject({ isScan: true, timeout: config.scan.timeoutSeconds, date }, { institutions });
}

export function recentSearchesText({ config, statistics }: StatisticsParts, endpoints: Endpoint[]): LazyText {
  const institutions = byInstitution(endpoints, ({ url }) => {
    const activity = statistics.activityOf(url);
    return (
      activity && {
        ...activity,
        errors: entriesOf(activity.failures).map(([code, count]) => [code, summaryOf(code), count]),
        diagnostics: entriesOf(activity.diagnostics).map(([uri, count]) => [
          uri,
          kindOf({ uri }).message,
          count,
        ]),
      }
    );
  });
  return jsonObject(
    { isScan: false, timeout: config.search.timeoutSeconds, date: statistics.since },
    { institutions },
  );
}

const WINDOWS = { '7d': 10_080, '1d': 1440, '1h': 60, '10m': 10, '5m': 5 };

export function searchCountsJson(
  { statistics, engine }: StatisticsParts,
  now: number,
): Static<typeof SearchCountsJson> {
  const windows = Object.entries(WINDOWS).map(([name, minutes]): [string, Static<typeof WindowJson>] => {
    const live = [...engine.runs].filter(({ request }) => now - request.createdAt <= minutes * 60_000);
    return [
      name,
      {
        durationInMinutes: minutes,
        searches: statistics.searchesInLast(minutes),
        searchesLive: new Set(live.map(({ id }) => id)).size,
        requestsLive: live.reduce((sum, { pending }) => sum + pending.size, 0),
      },
    ];
  });
  return { searchesTotal: statistics.searchesTotal, searchesInWindow: Object.fromEntries(windows) };
}

/**
 * A search's progress and expected remaining time. The estimates are in seconds and use each endpoint's mean
 * response time. An estimate is -1 if the endpoint has no such time yet.
 */
export function searchStatusJson(
  { statistics, engine }: StatisticsParts,
  search: Search,
  endpointOf: (id: string) => Endpoint,
): Static<typeof SearchStatusJson> {
  const { results, request } = search;
  const running = countIn(results, 'running');
  const cancelled = countIn(results, 'cancelled');
  const earlier = [...engine.runs].filter((run) => run.request.createdAt < request.createdAt);
  const own = results
    .filter(({ state }) => state === 'running')
    .map(({ resourceId }) => endpointOf(resourceId));
  const others = earlier.flatMap(({ pending }) =>
    [...pending.keys()].map(({ resource }) => resource.endpoint),
  );

  const estimates = (requests: Endpoint[]): Record<string, number> => {
    const counts = new Map<string, number>();
    for (const { url } of requests) counts.set(url, (counts.get(url) ?? 0) + 1);
    return Object.fromEntries(
      [...new Set(own)].map(({ url, maxConcurrentRequests }) => {
        const activity = statistics.activityOf(url);
        const rounds = Math.ceil((counts.get(url) ?? 0) / maxConcurrentRequests);
        return [url, activity ? (rounds * activity.execution.sumMs) / activity.requests / 1000 : -1];
      }),
    );
  };
  const perEndpoint = estimates([...own, ...others]);
  return {
    status: cancelled > 0 ? 'cancelled' : running > 0 ? 'in-progress' : 'done',
    startDate: request.createdAt,
    numRequests: results.length,
    numRequestsCancelled: cancelled,
    numRequestsInProgress: running,
    numRequestsFinished: results.length - running - cancelled,
    numSearchesBefore: new Set(earlier.map((run) => run.id)).size,
    numRequestsBefore: others.filter(({ url }) => url in perEndpoint).length,
    expectedTimeToCompletion: Math.max(0, ...Object.values(perEndpoint)),
    expectedTimeToCompletionPerEndpoint: perEndpoint,
    expectedTimeToCompletionPerEndpointBefore: estimates(others),
  };
}
