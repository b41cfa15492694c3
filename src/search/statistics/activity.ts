import type { FailureCode } from '../../errors.js';
import { kindOf } from '../../sru/diagnostics.js';
import type { Diagnostic } from '../../sru/model.js';

export interface RequestOutcome {
  url: string;
  queueMs: number;
  ms: number;
  diagnostics: Diagnostic[];
  failure?: FailureCode;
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
  /** By the URI of the diagnostic's kind. */
  diagnostics: Counts<string>;
}

export const noActivity = (): EndpointActivity => ({
  requests: 0,
  queue: { sumMs: 0, maxMs: 0 },
  execution: { sumMs: 0, maxMs: 0 },
  failures: {},
  diagnostics: {},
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
  { queueMs, ms, failure, diagnostics }: RequestOutcome,
): void {
  activity.requests++;
  addTime(activity.queue, queueMs);
  addTime(activity.execution, ms);
  if (failure) count(activity.failures, failure);
  for (const diagnostic of diagnostics) count(activity.diagnostics, kindOf(diagnostic).uri);
}

export function sumOf(activities: EndpointActivity[]): EndpointActivity {
  const sum = noActivity();
  for (const activity of activities) {
    sum.requests += activity.requests;
    for (const name of ['queue', 'execution'] as const)
      addTime(sum[name], activity[name].sumMs, activity[name].maxMs);
    for (const name of ['failures', 'diagnostics'] as const)
      for (const [key, more] of entriesOf<string>(activity[name])) count<string>(sum[name], key, more);
  }
  return sum;
}
