import { isStale, type Endpoint } from '../catalogue/model.js';
import { summaryOf } from '../errors.js';
import { entriesOf, type EndpointActivity } from './activity.js';
import type { HourFigures, Statistics } from './statistics.js';
import { AUTHENTICATION_ERROR, kindOf, NOT_AUTHORISED } from '../sru/diagnostics.js';
import { withDescendants } from '../sru/model.js';
import { takesTokens } from '../tokens/decide-token.js';
import type { KeyChoice } from '../tokens/key-choice.js';
import type { KeyRing } from '../tokens/key-ring.js';

export interface HealthParts {
  fetcher: { skipReasonFor(url: string): Error | undefined };
  statistics: Statistics;
  keys: KeyRing;
  keyChoice: KeyChoice;
}

/** The worst first. */
export const STATES = {
  Failing: { tone: 'problem', isUp: false },
  Stale: { tone: 'warning', isUp: false },
  Unreliable: { tone: 'warning', isUp: true },
  'Needs attention': { tone: 'warning', isUp: true },
  'Being scanned': { tone: 'warning', isUp: false },
  Working: { tone: 'good', isUp: true },
  'Not searched lately': { tone: 'neutral', isUp: true },
} as const;

/** What `/status`, its reports and the metrics say about an endpoint. It holds no query and no user. */
export interface Health {
  endpoint: Endpoint;
  state: keyof typeof STATES;
  reason?: string;
  /** While it is failing or stale: since when, as far as that is known. */
  since?: number;
  /** When a search last worked, or else its description was last read. */
  lastSuccessAt?: number;
  activity: EndpointActivity | undefined;
  /** The latest token whose fate is known was refused. */
  refusesTokens: boolean;
  keyProblem?: 'Lags on an older key' | 'Last took a retired key';
}

export const hasRestricted = ({ resources }: Endpoint): boolean =>
  withDescendants(resources).some(({ restriction }) => restriction !== 'none');

const FAILURES_IN_A_ROW = 5;
const UNRELIABLE_SHARE = 1 / 4;

/** The failures and diagnostics of the last day, the most frequent first. A refusal of access is neither. */
export function causesOf({
  failures,
  statuses,
  diagnostics,
}: EndpointActivity): [message: string, count: number][] {
  return [
    ...entriesOf(failures).flatMap(([code, count]): [string, number][] =>
      code === 'http-status' ? [] : [[summaryOf(code), count]],
    ),
    ...entriesOf(statuses).map(([status, count]): [string, number] => [
      summaryOf('http-status', Number(status)),
      count,
    ]),
    ...entriesOf(diagnostics)
      .filter(([uri]) => uri !== AUTHENTICATION_ERROR && uri !== NOT_AUTHORISED)
      .map(([uri, count]): [string, number] => [`${kindOf({ uri }).message} (${uri}).`, count]),
  ].sort(([, a], [, b]) => b - a);
}

function stateBySearches(
  activity: EndpointActivity | undefined,
  hour: HourFigures | undefined,
): Pick<Health, 'state' | 'reason'> {
  if (!activity) return { state: 'Not searched lately' };
  const failed = activity.recent.map(([, hasFailed]) => hasFailed);
  const count = failed.filter(Boolean).length;
  const isFailing = failed.slice(-FAILURES_IN_A_ROW).every(Boolean);
  const cause = activity.lastFailure?.cause ?? '';
  if (!isFailing && count < failed.length * UNRELIABLE_SHARE) {
    // The latest requests may all be for the sound resources of a large endpoint.
    if (!hour || hour.requests <= failed.length || hour.failed < hour.requests * UNRELIABLE_SHARE)
      return { state: 'Working' };
    return {
      state: 'Unreliable',
      reason: `${cause} In the latest hour with any, ${hour.failed} of ${hour.requests} search requests failed.`,
    };
  }
  const share =
    failed.length === 1
      ? 'Its only search request failed.'
      : `Of its last ${failed.length} search requests, ${count} failed.`;
  return { state: isFailing ? 'Failing' : 'Unreliable', reason: `${cause} ${share}` };
}

export function healthOf({ fetcher, statistics, keys, keyChoice }: HealthParts, endpoint: Endpoint): Health {
  const { url, scan } = endpoint;
  const activity = statistics.activityOf(url);
  const skipReason = fetcher.skipReasonFor(url);
  const oldKey = keyChoice.lagging(url);
  let condition = stateBySearches(
    activity,
    statistics.hoursOf(url).findLast(({ requests }) => requests > 0),
  );
  if (!scan) condition = { state: 'Being scanned' };
  else if (skipReason)
    condition = {
      state: 'Failing',
      reason: `${activity?.lastFailure?.cause ?? ''} Searches skip it until it works again.`,
    };
  else if (scan.failure && condition.state !== 'Failing')
    condition = { state: isStale(endpoint) ? 'Stale' : 'Failing', reason: scan.failure.message };
  else if (!condition.reason && hasRestricted(endpoint) && !takesTokens(url))
    condition = {
      state: 'Needs attention',
      reason: 'It has restricted resources and is not on https, so it gets no tokens, and they stay closed.',
    };
  const { lastFailure, lastSuccessAt = 0 } = activity ?? {};
  const searchesFail = lastFailure && lastFailure.at >= lastSuccessAt;
  const starts = [searchesFail ? lastFailure.since : undefined, scan?.failure?.since].filter(
    (time) => time !== undefined,
  );
  const since = !STATES[condition.state].isUp && starts.length > 0 ? Math.min(...starts) : undefined;
  // While searches fail, a description that can still be read is no success.
  const describedAt = searchesFail ? undefined : scan?.describedAt;
  return {
    endpoint,
    ...condition,
    since,
    lastSuccessAt: lastSuccessAt || describedAt,
    activity,
    refusesTokens: activity !== undefined && activity.tokenTimes.refused > activity.tokenTimes.accepted,
    keyProblem: oldKey ? (keys.find(oldKey) ? 'Lags on an older key' : 'Last took a retired key') : undefined,
  };
}
