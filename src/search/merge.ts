import { totalOf } from '../sru/cursor.js';
import type { Hit } from '../sru/model.js';
import { sumOfTotals, type Total } from '../sru/totals.js';
import { hasMore, isStalled, type Result, type Search } from './model.js';
import { unpackHits } from './packed-hits.js';
import { MAX_PAGE_SIZE } from './paging.js';

// A search's results as one list, in which a position means the same hit whatever the page size.

/** The list takes this many hits from each resource in turn. */
const HITS_PER_ROUND = 10;

/** How many hits to fetch of each resource, so that together they have `hits`. */
export const pageSizeFor = (hits: number, resources: number): number =>
  Math.min(Math.max(1, Math.ceil(hits / resources / HITS_PER_ROUND)) * HITS_PER_ROUND, MAX_PAGE_SIZE);

interface Arrangement {
  /** The hits of the page, each as a result and the index of a hit in it. */
  places: [Result, number][];
  /** The results that must load more hits before `places` is final, and how many hits they lack together. */
  incomplete: Set<Result>;
  missing: number;
  /** For each result whose latest page failed, where in the list its next hit would stand. Others take that place. */
  gaps: Map<Result, number>;
}

/** Works out which hits fill the list from index `from` up to `to`. */
function arrange(results: Result[], from: number, to: number): Arrangement {
  const arrangement: Arrangement = { places: [], incomplete: new Set(), missing: 0, gaps: new Map() };
  let position = 0;
  let open = results;
  for (let first = 0; position < to && open.length > 0; first += HITS_PER_ROUND) {
    for (const result of open) {
      const end = hasMore(result) ? first + HITS_PER_ROUND : Math.min(first + HITS_PER_ROUND, result.count);
      for (let index = first; index < end && position < to; index++) {
        if (position++ >= from) arrangement.places.push([result, index]);
        if (index < result.count) continue;
        arrangement.incomplete.add(result);
        arrangement.missing++;
      }
      if (end < first + HITS_PER_ROUND && position < to && mayResume(result))
        arrangement.gaps.set(result, position);
    }
    open = open.filter((result) => hasMore(result) || result.count >= first + HITS_PER_ROUND);
  }
  return arrangement;
}

const mayResume = (result: Result): boolean =>
  result.count > 0 && result.more === 'likely' && isStalled(result);

/** The hits that the list can have. A result counts with its total only while `mayGrow` says that more can come. */
export function mergedTotal(results: Result[], mayGrow: (result: Result) => boolean = hasMore): Total {
  return sumOfTotals(
    results.map((result): Total => {
      const whole = totalOf(result);
      if (mayGrow(result)) return whole;
      const hasFailed = result.count === 0 && isStalled(result) && !result.accessProblem;
      const isWhole =
        whole.total === result.count && (whole.precision === 'exact' || result.count === 0) && !hasFailed;
      return { total: result.count, precision: isWhole ? 'exact' : 'minimum' };
    }),
  );
}

/**
 * The part of the list from index `from` up to `to`. `loadMore` fetches another page of these results, and resolves
 * with the search once they have come. A page that failed earlier is asked for again if its hits belong in this part.
 */
export async function mergedPage(
  finished: Search,
  from: number,
  to: number,
  loadMore: (results: Result[], size: number) => Promise<Search>,
): Promise<Total & { search: Search; places: Arrangement['places'] }> {
  let search = finished;
  const tried = new Set<string>();
  for (let end = to; ;) {
    const { places, incomplete, missing, gaps } = arrange(search.results, from, end);
    const retried = [...gaps].filter(([{ resourceId }, at]) => at >= from && !tried.has(resourceId));
    const wanted = [...incomplete, ...retried.map(([result]) => result)];
    if (wanted.length > 0) {
      for (const { resourceId } of wanted) tried.add(resourceId);
      search = await loadMore(wanted, pageSizeFor(missing || end - from, wanted.length));
      continue;
    }
    const mayGrow = (result: Result): boolean =>
      hasMore(result) || (mayResume(result) && (gaps.get(result) ?? Infinity) >= from + places.length);
    const total = mergedTotal(search.results, mayGrow);
    // A client pages as far as the total, so one that is only a minimum must reach past this page if the hits do.
    if (end === to && to > from && total.total <= to && search.results.some(hasMore)) end++;
    else return { ...total, search, places: places.slice(0, to - from) };
  }
}

/**
 * Yields the hits at these places, parsing one packed array of hits at a time. It yields undefined after an array
 * that did not hold the wanted hit, so that the consumer can pause between arrays.
 */
export function* hitsAt(places: Arrangement['places']): Generator<{ result: Result; hit: Hit } | undefined> {
  const cursors = new Map<Result, { array: number; first: number }>();
  let open: { result: Result; hits: Hit[] } | undefined;
  for (const [result, index] of places) {
    const cursor = cursors.get(result) ?? { array: 0, first: 0 };
    cursors.set(result, cursor);
    for (let packed = result.pages[cursor.array]; packed; packed = result.pages[++cursor.array]) {
      if (open?.result !== result) open = { result, hits: unpackHits(packed) };
      const hit = open.hits[index - cursor.first];
      yield hit && { result, hit };
      if (hit) break;
      cursor.first += open.hits.length;
      open = undefined;
    }
  }
}
