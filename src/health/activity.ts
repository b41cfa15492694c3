import type { FailureCode } from '../errors.js';
import { kindOf } from '../sru/diagnostics.js';
import type { Diagnostic } from '../sru/model.js';
import type { Remark } from '../sru/remarks.js';

export interface Judgement {
  /** Why no usable reply came, if none did. */
  failure?: FailureCode;
  /** The HTTP status of such a failure. */
  status?: number;
  /** No usable reply came, or only a diagnostic about the endpoint itself. */
  hasFailed: boolean;
  /** Why, in words that hold no query and no text of a corpus. */
  cause?: string;
  hadToken?: boolean;
  /** What became of the request's token, if the reply tells. */
  token?: 'accepted' | 'refused';
  diagnostics: Diagnostic[];
  remarks: Remark[];
}

export interface RequestOutcome extends Judgement {
  url: string;
  queueMs: number;
  ms: number;
}

export interface Timing {
  sumMs: number;
  maxMs: number;
}

type Counts<K extends string> = Partial<Record<K, number>>;

/**
 * One endpoint's figures, as plain JSON. They are public, so they contain only kinds and counts: an endpoint's own
 * messages may echo a query.
 */
export interface EndpointActivity {
  requests: number;
  queue: Timing;
  execution: Timing;
  failures: Counts<FailureCode>;
  /** The failures that had an HTTP status, by that status. */
  statuses: Counts<string>;
  /** By the URI of the diagnostic's kind. */
  diagnostics: Counts<string>;
  remarks: Counts<Remark>;
  failed: number;
  tokensRefused: number;
  /** When a token was last accepted and last refused, or 0. */
  tokenTimes: Record<'accepted' | 'refused', number>;
  // Release 1.0 stored none of the next five.
  tokensSent?: number;
  tokensAccepted?: number;
  lastTokenAt?: number;
  lastSuccessAt?: number;
  /** `since` is the time of the first failure after the last success. */
  lastFailure?: { at: number; since: number; cause: string };
  /** The latest requests, oldest first. */
  recent: [time: number, hasFailed: boolean][];
}

const RECENT_REQUESTS = 20;

export const noActivity = (): EndpointActivity => ({
  requests: 0,
  queue: { sumMs: 0, maxMs: 0 },
  execution: { sumMs: 0, maxMs: 0 },
  failures: {},
  statuses: {},
  diagnostics: {},
  remarks: {},
  failed: 0,
  tokensRefused: 0,
  tokenTimes: { accepted: 0, refused: 0 },
  recent: [],
});

export const entriesOf = <K extends string>(counts: Counts<K>): [K, number][] =>
  Object.entries(counts) as [K, number][];

function count<K extends string>(counts: Counts<K>, key: K, more = 1): void {
  counts[key] = (counts[key] ?? 0) + more;
}

function addTime(timing: Timing, sumMs: number, maxMs = sumMs): void {
  timing.sumMs += sumMs;
  timing.maxMs = Math.max(timing.maxMs, maxMs);
}

export function addOutcome(
  activity: EndpointActivity,
  { queueMs, ms, failure, status, diagnostics, remarks, hasFailed, cause, hadToken, token }: RequestOutcome,
  time: number,
): void {
  activity.requests++;
  addTime(activity.queue, queueMs);
  addTime(activity.execution, ms);
  if (failure) count(activity.failures, failure);
  if (status) count(activity.statuses, String(status));
  for (const uri of new Set(diagnostics.map((diagnostic) => kindOf(diagnostic).uri)))
    count(activity.diagnostics, uri);
  for (const remark of remarks) count(activity.remarks, remark);
  if (hasFailed) {
    const { lastFailure: before, recent } = activity;
    activity.failed++;
    activity.lastFailure = {
      at: time,
      since: before && recent.at(-1)?.[1] ? before.since : time,
      cause: cause ?? '',
    };
  } else activity.lastSuccessAt = time;
  if (hadToken) [activity.tokensSent, activity.lastTokenAt] = [(activity.tokensSent ?? 0) + 1, time];
  if (token === 'accepted') activity.tokensAccepted = (activity.tokensAccepted ?? 0) + 1;
  if (token === 'refused') activity.tokensRefused++;
  if (token) activity.tokenTimes[token] = time;
  if (activity.recent.push([time, hasFailed]) > RECENT_REQUESTS) activity.recent.shift();
}

export function sumOf(activities: EndpointActivity[]): EndpointActivity {
  const sum = noActivity();
  for (const activity of activities) {
    for (const name of ['requests', 'failed', 'tokensRefused'] as const) sum[name] += activity[name];
    for (const name of ['accepted', 'refused'] as const)
      sum.tokenTimes[name] = Math.max(sum.tokenTimes[name], activity.tokenTimes[name]);
    for (const name of ['tokensSent', 'tokensAccepted'] as const)
      sum[name] = (sum[name] ?? 0) + (activity[name] ?? 0);
    for (const name of ['lastTokenAt', 'lastSuccessAt'] as const)
      sum[name] = Math.max(sum[name] ?? 0, activity[name] ?? 0);
    sum.recent.push(...activity.recent);
    for (const name of ['queue', 'execution'] as const)
      addTime(sum[name], activity[name].sumMs, activity[name].maxMs);
    for (const name of ['failures', 'statuses', 'diagnostics', 'remarks'] as const)
      for (const [key, more] of entriesOf<string>(activity[name])) count<string>(sum[name], key, more);
  }
  const failures = activities.flatMap(({ lastFailure }) => lastFailure ?? []).sort((a, b) => b.at - a.at);
  const { lastSuccessAt = 0 } = sum;
  const starts = failures
    .filter(({ at }) => at >= lastSuccessAt)
    .map(({ since }) => Math.max(since, lastSuccessAt));
  sum.lastFailure = failures[0] && { ...failures[0], since: Math.min(failures[0].since, ...starts) };
  sum.recent = sum.recent.sort(([a], [b]) => a - b).slice(-RECENT_REQUESTS);
  return sum;
}
