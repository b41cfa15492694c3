import { isStale, type Endpoint } from '../catalogue/model.js';
import { summaryOf } from '../errors.js';
import { entriesOf, type EndpointActivity } from './activity.js';
import type { HourFigures, Statistics } from './statistics.js';
import { kindOf } from '../sru/diagnostics.js';
import type { KeyChoice } from '../tokens/key-choice.js';
import type { KeyRing } from '../tokens/key-ring.js';

export interface HealthParts {
  fetcher: { skipReasonFor(url: string): Error | undefined };
  statistics: Statistics;
  keys: KeyRing;
  keyChoice: KeyChoice;
}

export const STATES = {
  Failing: { tone: 'problem', isUp: false },
  Skipped: { tone: 'problem', isUp: false },
  Stale: { tone: 'warning', isUp: false },
  Unreliable: { tone: 'warning', isUp: true },
  'Being scanned': { tone: 'warning', isUp: false },
  Working: { tone: 'good', isUp: true },
  'Not searched lately': { tone: 'neutral', isUp: true },
} as const;

/** What `/status`, its reports and the metrics say about an endpoint. It holds no query and no user. */
export interface Health {
  endpoint: Endpoint;
  state: keyof typeof STATES;
  reason?: string;
  activity: EndpointActivity | undefined;
  /** The latest token whose fate is known was refused. */
  refusesTokens: boolean;
  keyProblem?: 'Lags on an older key' | 'Last took a retired key';
}

const FAILURES_IN_A_ROW = 5;
const UNRELIABLE_SHARE = 1 / 4;

/** The failures and diagnostics of the last day, the most frequent first. */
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
      `The server answered with HTTP status ${status}.`,
      count,
    ]),
    ...entriesOf(diagnostics).map(([uri, count]): [string, number] => [
      `${kindOf({ uri }).message} (${uri}).`,
      count,
    ]),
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
  const [cause = ''] = causesOf(activity)[0] ?? [];
  if (!isFailing && count < failed.length * UNRELIABLE_SHARE) {
    // The latest requests may all be for the sound resources of a large endpoint.
    if (!hour || hour.requests <= failed.length || hour.failed < hour.requests * UNRELIABLE_SHARE)
      return { state: 'Working' };
    return {
      state: 'Unreliable',
      reason: `${hour.failed} of ${hour.requests} search requests failed in the latest hour with any. ${cause}`,
    };
  }
  const share =
    failed.length === 1
      ? 'Its only search request failed.'
      : `${count} of its last ${failed.length} search requests failed.`;
  return { state: isFailing ? 'Failing' : 'Unreliable', reason: `${share} ${cause}` };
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
  else if (skipReason) condition = { state: 'Skipped', reason: skipReason.message };
  else if (scan.failure && condition.state !== 'Failing')
    condition = { state: isStale(endpoint) ? 'Stale' : 'Failing', reason: scan.failure.message };
  return {
    endpoint,
    ...condition,
    activity,
    refusesTokens: activity !== undefined && activity.tokenTimes.refused > activity.tokenTimes.accepted,
    keyProblem: oldKey ? (keys.find(oldKey) ? 'Lags on an older key' : 'Last took a retired key') : undefined,
  };
}
