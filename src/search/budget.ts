import { splitResourceId } from '../catalogue/model.js';
import type { Config } from '../config/schema.js';
import { UpstreamError } from '../errors.js';
import { FairCache } from '../fairness/fair-cache.js';
import { maxSearchBytes } from './capacity.js';
import { bytesOf, type Result } from './model.js';
import { withoutHits } from './outcome.js';

export const memoryIsFull = (): UpstreamError =>
  new UpstreamError('limit', 'the memory for searches is used up; choose fewer resources or try again later');

interface Limit {
  /** The results by their position in the search. Their endpoints are their owners. */
  results: FairCache<number, { position: number; result: Result }>;
  sizeOf: (result: Result) => number;
  failure: () => UpstreamError;
}

const endpointOf = ({ resourceId }: Result): string => splitResourceId(resourceId)[0];

/** Limits the hits and bytes of one search. At the limit, the endpoint that uses the most loses hits. */
export class SearchBudget {
  private readonly limits: Limit[];

  /** `empty` stores a result whose hits were dropped. */
  constructor(
    limits: Config['limits'],
    results: Result[],
    empty: (position: number, emptied: Result) => void,
  ) {
    const limit = (maxSize: number, sizeOf: Limit['sizeOf'], failure: Limit['failure']): Limit => ({
      sizeOf,
      failure,
      results: new FairCache({
        maxSize,
        maxSizePerOwner: maxSize,
        isInUse: () => true,
        isPinned: ({ result }) =>
          result.state === 'running' || result.count + result.diagnostics.length === 0,
        onEvict: ({ position, result }) => {
          const emptied = withoutHits(result, failure());
          this.record(position, emptied);
          empty(position, emptied);
        },
      }),
    });
    const tooMany = (): UpstreamError =>
      new UpstreamError('limit', `it may hold ${limits.recordsPerSearch} records; choose fewer resources`);
    this.limits = [
      limit(limits.recordsPerSearch, ({ count }) => count, tooMany),
      limit(maxSearchBytes(limits), bytesOf, memoryIsFull),
    ];
    for (const [position, result] of results.entries()) this.record(position, result);
  }

  /** Counts a result in place of the one that was at its position. */
  record(position: number, result: Result): void {
    for (const { results, sizeOf } of this.limits) {
      const entry = results.peek(position);
      if (!entry) results.set(position, { position, result }, endpointOf(result), sizeOf(result));
      else if (entry.result !== result) {
        entry.result = result;
        results.grow(position, sizeOf(result) - results.sizeOf(position));
      }
    }
  }

  /** Drops the hits of other results until this one fits. Returns why it cannot, if so. */
  makeRoom(position: number, result: Result): UpstreamError | undefined {
    const full = this.limits.find(({ results, sizeOf }) => {
      const growth = sizeOf(result) - results.sizeOf(position);
      return growth > 0 && !results.makeRoom(endpointOf(result), growth);
    });
    return full?.failure();
  }
}
