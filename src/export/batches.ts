import type { Catalogue } from '../catalogue/catalogue.js';
import type { Resource } from '../catalogue/model.js';
import type { DownloadedPage } from '../search/download.js';
import { hasMore, type Result, type Search } from '../search/model.js';
import { isPartial, problemOf } from '../search/outcome.js';
import { totalOf } from '../sru/cursor.js';
import { factsOf, withCut, type HitBatch } from './hit-rows.js';

// What a table says of a resource: its hits, its total, and all that is missing.

export const LOAD_THE_REST = '"Download all hits" fetches the others.';

/** The loaded lines of a search. */
export function loadedBatch(resource: Resource, result: Result): HitBatch {
  const { count, pages: hits, first, positions } = result;
  const total = totalOf(result);
  const isCut = count > 0 && (result.more === 'likely' || first > 1);
  const problem = isCut ? withCut(problemOf(result), count, total, LOAD_THE_REST) : problemOf(result);
  return { resource: factsOf(resource), ...total, hits, count, offset: first - 1, positions, problem };
}

/** The totals of a search. Lines that are not loaded are no problem here. */
export function countedBatches({ results }: Search, catalogue: Catalogue): HitBatch[] {
  return results.map((result) => ({
    ...loadedBatch(catalogue.describe(result.resourceId), result),
    problem: problemOf(result),
    isPartial: isPartial(result),
  }));
}

/** A download's hits per resource. If the caller did not choose that number, `remedy` says what to do about it. */
export interface HitLimit {
  hits: number;
  remedy?: string;
}

export function downloadedBatch(
  { resource, result, hits, offset, isLast }: DownloadedPage,
  limit: HitLimit,
): HitBatch {
  const count = Math.min(result.count, limit.hits);
  const total = totalOf(result);
  const isCut = hasMore(result) || result.count > count;
  const problem =
    isCut && limit.remedy ? withCut(problemOf(result), count, total, limit.remedy) : problemOf(result);
  return {
    resource: factsOf(resource),
    ...total,
    hits,
    count: count - offset,
    offset,
    problem: isLast ? problem : undefined,
  };
}
