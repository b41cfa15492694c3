import type { TokenDecision } from '../tokens/decide-token.js';
import type { Page } from './fetching/page.js';
import type { Result } from './model.js';
import { problemOf, withPage } from './outcome.js';

// Decides after each page whether a resource has more, and whether records were lost. Endpoints' totals are advisory.

export interface Paging {
  /** It keeps only the first hits, by which a repeated page is known. */
  result: Result;
  /** The records that have arrived. A record may hold several hits, or none. */
  records: number;
  previousPage?: Buffer;
  /** How many of the latest pages had no hit. */
  pagesWithoutHits?: number;
  /** The first loss on the way. */
  problem?: string;
}

export interface Step {
  paging: Paging;
  /** The hits that are new. */
  hits: Result['pages'];
  hasMore: boolean;
}

const MAX_PAGES_WITHOUT_HITS = 3;

/** Whether the last page was short and reached the total, so that a further request only makes sure. */
export const seemsComplete = ({ result, records }: Paging): boolean =>
  result.more === 'unlikely' && records > 0 && records === result.total;

function lossAtEnd({ total, next }: Result, records: number, page: Page): string | undefined {
  if (records < (total ?? 0)) return `The endpoint reports ${total} hits, and sent only ${records}.`;
  if (total === undefined && records < next - 1)
    return `The endpoint's positions skip ${next - 1 - records} hits.`;
  return page.recordCount === 0 && (page.nextPosition ?? 0) > next
    ? 'The endpoint sent an empty page, though it says that there is more.'
    : undefined;
}

export function advance(paging: Paging, page: Page, size: number, access: TokenDecision): Step {
  const { result: before, previousPage } = paging;
  const end = (problem?: string): Step => ({
    paging: { ...paging, problem: paging.problem ?? problem },
    hits: [],
    hasMore: false,
  });
  const [first] = page.hits;
  const after = withPage(before, page, size, access);
  const isRepeat = page.count > 0 && after.count === before.count;
  const isElsewhere = (page.firstPosition ?? before.next) < before.next;
  if (seemsComplete(paging) && (page.recordCount === 0 || isRepeat || isElsewhere)) return end();
  const isStuck =
    first &&
    previousPage?.equals(first) &&
    page.firstPosition !== before.next &&
    before.next > 1 + page.recordCount;
  // Repeated pages may differ in their links. A total above the page size is no page's own count.
  const isFarPastTotal =
    page.total !== undefined &&
    page.total > size &&
    page.total === before.total &&
    paging.records >= 10 * page.total;
  if (isRepeat || isStuck) return end('The endpoint repeats its pages, so no later hits can be fetched.');
  if (isFarPastTotal)
    return end('The endpoint has sent ten times its own total, and may be repeating its pages.');

  // Records without a hit count towards no limit, so nothing else would end an endless run of them.
  const pagesWithoutHits = page.count > 0 ? 0 : (paging.pagesWithoutHits ?? 0) + 1;
  if (pagesWithoutHits >= MAX_PAGES_WITHOUT_HITS && page.recordCount > 0)
    return end('The endpoint keeps sending records without a hit, so no later hits were fetched.');

  const records = paging.records + page.recordCount;
  // A short page of a round size may be the endpoint's own limit.
  const mayGoOn =
    records > (after.total ?? 0) || (page.nextPosition ?? 0) > records || page.recordCount % 10 === 0;
  const hasMore = page.recordCount > 0 && (after.more === 'likely' || (after.more === 'unlikely' && mayGoOn));
  const problem =
    paging.problem ?? problemOf(after) ?? (hasMore ? undefined : lossAtEnd(after, records, page));
  return {
    paging: {
      result: { ...after, pages: after.pages.slice(0, 1) },
      records,
      previousPage: first,
      pagesWithoutHits,
      problem,
    },
    hits: after.pages.slice(before.pages.length),
    hasMore,
  };
}
