import type { Page } from './fetching/page.js';
import type { Result } from './model.js';
import { packHits, unpackHits, type HitArray } from './packed-hits.js';

const firstHitsOf = ([array]: HitArray[]): string[] =>
  (array ? unpackHits(array) : []).map((hit) => JSON.stringify(hit));

/** Whether a later page begins with the result's first hits again, as from an endpoint that ignores `startRecord`. */
export function repeatsFirstPage(result: Result, page: Page): boolean {
  if (result.count === 0 || page.count === 0) return false;
  const [stored, sent] = [firstHitsOf(result.pages), firstHitsOf(page.hits)];
  const common = stored.slice(0, sent.length);
  if (common.some((hit, index) => hit !== sent[index])) return false;
  // A corpus may really contain one line many times, so a repeat of a single line proves nothing by itself.
  const isMisplaced =
    (page.firstPosition ?? result.next) < result.next || (page.total ?? Infinity) < result.next;
  return isMisplaced || new Set(common).size > 1;
}

/** The page without the first `count` hits. */
export function withoutFirstHits(page: Page, count: number): Page {
  const hits: Buffer[] = [];
  let skipped = 0;
  for (const array of count < page.count ? page.hits : []) {
    if (skipped >= count) hits.push(array);
    else {
      const unpacked = unpackHits(array);
      hits.push(...packHits(unpacked.slice(count - skipped)).arrays);
      skipped += unpacked.length;
    }
  }
  const left = Math.max(0, page.count - count);
  return { ...page, hits, count: left, recordCount: left, nextPosition: undefined };
}
