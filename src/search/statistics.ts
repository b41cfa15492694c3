import type { Clock } from '../clock.js';
import type { FailureCode } from '../errors.js';
import { kindOf } from '../sru/diagnostics.js';
import type { Diagnostic } from '../sru/model.js';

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

/**
 * One endpoint's statistics. They are public, so they contain only kinds and counts: an endpoint's own messages may
 * echo a query.
 */
export interface EndpointActivity {
  requests: number;
  queue: Timing;
  execution: Timing;
  failures: Map<FailureCode, number>;
  /** Counts by the URI of the diagnostic's kind. */
  diagnostics: Map<string, number>;
}

const MINUTE_MS = 60_000;
const DAY_MINUTES = 1440;

const increment = <K>(counts: Map<K, number>, key: K): unknown => counts.set(key, (counts.get(key) ?? 0) + 1);

function add(timing: Timing, ms: number): void {
  timing.sumMs += ms;
  timing.maxMs = Math.max(timing.maxMs, ms);
}

/** What this node has seen of the endpoints. The figures per endpoint start afresh each day. */
export class Statistics {
  since: number;
  searches = 0;
  /** Called for each request, so that the metrics can record it. */
  onRequest: ((outcome: RequestOutcome) => void) | undefined;
  readonly endpoints = new Map<string, EndpointActivity>();
  private readonly searchesByMinute = new Map<number, number>();

  constructor(private readonly now: Clock) {
    this.since = now();
  }

  search(): void {
    this.searches++;
    const minute = Math.floor(this.now() / MINUTE_MS);
    increment(this.searchesByMinute, minute);
    for (const old of this.searchesByMinute.keys()) {
      if (old > minute - 7 * DAY_MINUTES) break;
      this.searchesByMinute.delete(old);
    }
    if (this.now() - this.since > DAY_MINUTES * MINUTE_MS) {
      this.endpoints.clear();
      this.since = this.now();
    }
  }

  searchesInLast(minutes: number): number {
    const first = Math.floor(this.now() / MINUTE_MS) - minutes;
    return [...this.searchesByMinute].reduce(
      (sum, [minute, count]) => (minute >= first ? sum + count : sum),
      0,
    );
  }

  request(outcome: RequestOutcome): void {
    let activity = this.endpoints.get(outcome.url);
    if (!activity) {
      activity = {
        requests: 0,
        queue: { sumMs: 0, maxMs: 0 },
        execution: { sumMs: 0, maxMs: 0 },
        failures: new Map(),
        diagnostics: new Map(),
      };
      this.endpoints.set(outcome.url, activity);
    }
    activity.requests++;
    add(activity.queue, outcome.queueMs);
    add(activity.execution, outcome.ms);
    if (outcome.failure) increment(activity.failures, outcome.failure);
    for (const diagnostic of outcome.diagnostics) increment(activity.diagnostics, kindOf(diagnostic).uri);
    this.onRequest?.(outcome);
  }
}
