import type { Clock } from '../clock.js';
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../units.js';
import { addOutcome, noActivity, sumOf, type EndpointActivity, type RequestOutcome } from './activity.js';

interface SearchCounts {
  /** All searches since the node started. */
  total: number;
  /** By the minute since 1970. */
  byMinute: Record<number, number>;
}

/** Each event with its count and its last time. */
export type LoginCounts = Record<string, [count: number, lastAt: number]>;

const LOGINS = 'logins ';

/**
 * What one node saw in one hour: the requests to the endpoint at `url`, under the empty `url` its searches, or under
 * `logins ENTITYID` a provider's logins.
 */
export interface Tally<Figures = EndpointActivity | SearchCounts | LoginCounts> {
  node: string;
  /** Hours since 1970. */
  hour: number;
  url: string;
  figures: Figures;
}

export interface HourFigures {
  requests: number;
  failed: number;
  sumMs: number;
}

const HOURS_KEPT = 24;

export const expiryOf = ({ hour, url }: Tally): number =>
  url ? (hour + HOURS_KEPT) * HOUR_MS : (hour + 1) * HOUR_MS + 7 * DAY_MS;

/** The endpoints' figures of the last day, and the number of searches of the last week. */
export class Statistics {
  /** How many searches this node has begun since it started. */
  searchesHere = 0;
  /** Called for each request, so that the metrics can record it. */
  onRequest: ((outcome: RequestOutcome) => void) | undefined;
  /** This node's tallies that have changed since they were last shared. */
  readonly changed = new Set<Tally>();
  /** By URL, and then by node and hour. */
  private readonly tallies = new Map<string, Map<string, Tally>>();
  private readonly startedAt: number;
  private hour = 0;
  /** This node's tallies of this hour, by URL. */
  private readonly current = new Map<string, Tally>();

  constructor(
    private readonly now: Clock,
    readonly node = '',
  ) {
    this.startedAt = now();
  }

  search(): void {
    const counts = this.own<SearchCounts>('', () => ({ total: 0, byMinute: {} }));
    const minute = Math.floor(this.now() / MINUTE_MS);
    counts.total = ++this.searchesHere;
    counts.byMinute[minute] = (counts.byMinute[minute] ?? 0) + 1;
  }

  request(outcome: RequestOutcome): void {
    addOutcome(this.own(outcome.url, noActivity), outcome, this.now());
    this.onRequest?.(outcome);
  }

  login(provider: string, event: string): void {
    const counts = this.own<LoginCounts>(LOGINS + provider, () => ({}));
    counts[event] = [(counts[event]?.[0] ?? 0) + 1, this.now()];
  }

  /** The providers that have had a login or a refusal in about the last day. */
  get providers(): string[] {
    return [...this.tallies.keys()]
      .filter((key) => key.startsWith(LOGINS))
      .map((key) => key.slice(LOGINS.length));
  }

  loginsOf(provider: string): LoginCounts {
    const sum: LoginCounts = {};
    for (const { figures } of this.read<LoginCounts>(LOGINS + provider))
      for (const [event, [count, at]] of Object.entries(figures))
        sum[event] = [(sum[event]?.[0] ?? 0) + count, Math.max(sum[event]?.[1] ?? 0, at)];
    return sum;
  }

  /** Stores a tally in place of any earlier one of its node and hour. */
  keep(tally: Tally): void {
    const ofUrl = this.tallies.get(tally.url) ?? new Map<string, Tally>();
    this.tallies.set(tally.url, ofUrl.set(`${tally.node} ${tally.hour}`, tally));
  }

  /** The time from which the endpoints' figures count. */
  get since(): number {
    const others = this.read<SearchCounts>('').filter(({ node }) => node !== this.node);
    const first = others.reduce((earliest, { hour }) => Math.min(earliest, hour * HOUR_MS), this.startedAt);
    return Math.max(first, (this.hourNow() - HOURS_KEPT + 1) * HOUR_MS);
  }

  /** The searches of all nodes that have had one in the last week, since each of them started. */
  get searchesTotal(): number {
    const byNode = new Map([[this.node, this.searchesHere]]);
    for (const { node, figures } of this.read<SearchCounts>(''))
      byNode.set(node, Math.max(byNode.get(node) ?? 0, figures.total));
    return [...byNode.values()].reduce((sum, total) => sum + total);
  }

  searchesInLast(minutes: number): number {
    const first = Math.floor(this.now() / MINUTE_MS) - minutes;
    return this.read<SearchCounts>('')
      .flatMap(({ figures }) => Object.entries(figures.byMinute))
      .reduce((sum, [minute, count]) => (Number(minute) >= first ? sum + count : sum), 0);
  }

  /** An endpoint's figures of the last day, or undefined if it got no request. */
  activityOf(url: string): EndpointActivity | undefined {
    const tallies = this.read<EndpointActivity>(url);
    return tallies.length > 0 ? sumOf(tallies.map(({ figures }) => figures)) : undefined;
  }

  /** An endpoint's requests in each hour of the last day, oldest first. */
  hoursOf(url: string): HourFigures[] {
    const hours = Array.from({ length: HOURS_KEPT }, () => ({ requests: 0, failed: 0, sumMs: 0 }));
    const first = this.hourNow() - HOURS_KEPT + 1;
    for (const { hour, figures } of this.read<EndpointActivity>(url)) {
      const sum = hours[hour - first];
      if (!sum) continue;
      sum.requests += figures.requests;
      sum.failed += figures.failed;
      sum.sumMs += figures.execution.sumMs;
    }
    return hours;
  }

  /** Deletes expired tallies. It needs to be called only now and then. */
  prune(): void {
    for (const [url, ofUrl] of this.tallies) {
      for (const [key, tally] of ofUrl) {
        if (expiryOf(tally) > this.now()) continue;
        ofUrl.delete(key);
        this.changed.delete(tally);
      }
      if (ofUrl.size === 0) this.tallies.delete(url);
    }
  }

  private hourNow(): number {
    return Math.floor(this.now() / HOUR_MS);
  }

  private read<Figures>(url: string): Tally<Figures>[] {
    const time = this.now();
    return [...(this.tallies.get(url)?.values() ?? [])].filter(
      (tally) => expiryOf(tally) > time,
    ) as Tally<Figures>[];
  }

  /** This node's figures of this hour, which the caller is about to change. */
  private own<Figures extends Tally['figures']>(url: string, empty: () => Figures): Figures {
    const hour = this.hourNow();
    if (hour > this.hour) this.current.clear();
    this.hour = Math.max(this.hour, hour);
    let tally = this.current.get(url);
    if (!tally) {
      tally = { node: this.node, hour: this.hour, url, figures: empty() };
      this.current.set(url, tally);
      this.keep(tally);
    }
    this.changed.add(tally);
    return tally.figures as Figures;
  }
}
