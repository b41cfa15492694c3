import { splitResourceId } from '../catalogue/model.js';
import type { Config } from '../config/schema.js';
import { UpstreamError } from '../errors.js';
import { maxSearchBytes } from './capacity.js';
import { bytesOf, type Result } from './model.js';
import { withoutHits } from './outcome.js';

interface Usage {
  records: number;
  bytes: number;
}

interface EndpointUsage extends Usage {
  /** The endpoint's results, by their position in the search. */
  results: Map<number, Result>;
}

const usageOf = (result: Result | undefined): Usage =>
  result ? { records: result.count, bytes: bytesOf(result) } : { records: 0, bytes: 0 };

export const memoryIsFull = (): UpstreamError =>
  new UpstreamError('limit', 'the memory for searches is used up; choose fewer resources or try again later');

/** Limits the records and bytes of one search. At the limit, the endpoint that uses the most loses hits. */
export class SearchBudget {
  private readonly total: Usage = { records: 0, bytes: 0 };
  private readonly max: Usage;
  private readonly endpoints = new Map<string, EndpointUsage>();

  constructor(limits: Config['limits'], results: Result[]) {
    this.max = { records: limits.recordsPerSearch, bytes: maxSearchBytes(limits) };
    for (const [position, result] of results.entries()) this.record(position, result);
  }

  /** Counts a result in place of the one that was at its position. */
  record(position: number, result: Result): void {
    const endpoint = this.endpointOf(result);
    const growth = this.growthBy(position, result);
    for (const usage of [this.total, endpoint]) {
      usage.records += growth.records;
      usage.bytes += growth.bytes;
    }
    endpoint.results.set(position, result);
  }

  growthBy(position: number, result: Result): Usage {
    const before = usageOf(this.endpointOf(result).results.get(position));
    const after = usageOf(result);
    return { records: after.records - before.records, bytes: after.bytes - before.bytes };
  }

  /**
   * Drops the hits of other results until this one fits, and calls `empty` to store each of them. Throws an
   * `UpstreamError` if it cannot fit.
   */
  makeRoom(position: number, result: Result, empty: (position: number, emptied: Result) => void): void {
    const own = this.endpointOf(result);
    const growth = this.growthBy(position, result);
    for (const measure of ['records', 'bytes'] as const) {
      while (growth[measure] > 0 && this.total[measure] + growth[measure] > this.max[measure]) {
        const failure =
          measure === 'bytes'
            ? memoryIsFull()
            : new UpstreamError('limit', `it may hold ${this.max.records} records; choose fewer resources`);
        const heaviest = [...this.endpoints.values()].reduce((a, b) => (b[measure] > a[measure] ? b : a));
        const victim = heaviest[measure] > own[measure] + growth[measure] && this.victimIn(heaviest, measure);
        if (!victim) throw failure;
        const emptied = withoutHits(victim[1], failure);
        this.record(victim[0], emptied);
        empty(victim[0], emptied);
      }
    }
  }

  /** Picks the result whose hits are dropped: a finished one that is not among the endpoint's small ones. */
  private victimIn(endpoint: EndpointUsage, measure: keyof Usage): [number, Result] | undefined {
    const small = endpoint[measure] / endpoint.results.size / 2;
    for (const [position, result] of endpoint.results) {
      const hasContent = result.count > 0 || result.diagnostics.length > 0;
      if (result.state !== 'running' && hasContent && usageOf(result)[measure] > small)
        return [position, result];
    }
    return undefined;
  }

  private endpointOf({ resourceId }: Result): EndpointUsage {
    const [url] = splitResourceId(resourceId);
    let endpoint = this.endpoints.get(url);
    if (!endpoint) this.endpoints.set(url, (endpoint = { records: 0, bytes: 0, results: new Map() }));
    return endpoint;
  }
}
