import { crc32 } from 'node:zlib';
import type { Hit } from './model.js';

// Finds hits that look like earlier ones. Real corpora repeat lines and whole passages, so this alone proves nothing.

/** A checksum of a hit's line. Its link is left out, since that may change with each request. */
export type Fingerprint = number;

export const fingerprintOf = ({ text, marks }: Hit): Fingerprint => crc32(text, marks[0]?.[0] ?? 0);

/** The hits that an endpoint might send again: the first ones, and as many of the latest as a page can hold. */
export interface SeenHits {
  first: Fingerprint[];
  latest: Fingerprint[];
}

const FIRST_KEPT = 10;
const LATEST_KEPT = 250;

export function withSeen({ first, latest }: SeenHits, page: Fingerprint[]): SeenHits {
  return {
    first: first.concat(page).slice(0, FIRST_KEPT),
    latest: latest.concat(page).slice(-Math.max(LATEST_KEPT, page.length)),
  };
}

/** Whether `list` from index `from` on equals `other`, as far as both go. */
function agree(list: Fingerprint[], from: number, other: Fingerprint[]): boolean {
  for (let index = 0; index < Math.min(list.length - from, other.length); index++)
    if (list[from + index] !== other[index]) return false;
  return true;
}

/** How many hits at the start of a page equal the latest ones. If it begins with the first ones, all of it counts. */
export function familiarHits({ first, latest }: SeenHits, page: Fingerprint[]): number {
  const longest = Math.min(page.length, latest.length);
  let count = longest;
  while (count > 0 && !agree(latest, latest.length - count, page)) count--;
  // A page that holds all earlier hits and more begins with the first ones too.
  return first.length > 0 && count < latest.length && agree(first, 0, page) ? page.length : count;
}

/** Whether `shifted`, which was asked from one position later, is `page` without its first record. */
export const isShiftOf = (
  page: Fingerprint[],
  shifted: Fingerprint[],
  hitsPerRecord: 'one' | 'any',
): boolean =>
  page.some(
    (_hit, from) => from > 0 && (from === 1 || hitsPerRecord === 'any') && agree(page, from, shifted),
  );

/** Whether the latest `count` hits are the same as those before them. */
export const endsDoubled = ({ latest }: SeenHits, count: number): boolean =>
  latest.length >= 2 * count && agree(latest, latest.length - 2 * count, latest.slice(-count));
