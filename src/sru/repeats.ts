import { crc32 } from 'node:zlib';
import type { Hit } from './model.js';

// Finds the hits that an endpoint sends again. A corpus may really hold one line many times, so a few equal lines prove
// nothing unless the page gives another reason for suspicion.

/** Checksums of a hit: that of its line times `LINK_VALUES`, plus that of its pid and link. */
export type Fingerprint = number;

const LINK_VALUES = 2 ** 16;
const lineOf = (fingerprint: Fingerprint): number => Math.floor(fingerprint / LINK_VALUES);

export function fingerprintOf({ text, marks, pid = '', ref = '' }: Hit): Fingerprint {
  return crc32(text, marks[0]?.[0] ?? 0) * LINK_VALUES + (crc32(ref, crc32(pid)) % LINK_VALUES);
}

/** The hits that an endpoint might send again: the first ones, and as many of the latest as a page can hold. */
export interface SeenHits {
  first: Fingerprint[];
  latest: Fingerprint[];
}

const FIRST_KEPT = 10;
const LATEST_KEPT = 250;
/** So many different lines in the same order are no coincidence. More are needed if their links differ. */
const PROOF = { sameLinks: 3, otherLinks: 10 };

export function withSeen({ first, latest }: SeenHits, page: Fingerprint[]): SeenHits {
  return {
    first: first.concat(page).slice(0, FIRST_KEPT),
    latest: latest.concat(page).slice(-Math.max(LATEST_KEPT, page.length)),
  };
}

/** Whether `page` begins with `earlier`, beyond doubt. */
function beginsWith(
  page: Fingerprint[],
  earlier: Fingerprint[],
  isSuspect: boolean,
  mayRelink: boolean,
): boolean {
  if (!earlier.every((hit, index) => lineOf(hit) === lineOf(page[index] ?? -1))) return false;
  const lines = new Set(earlier.map(lineOf)).size;
  const variety = lines > earlier.length / 2 ? lines : 0;
  if (earlier.every((hit, index) => hit === page[index])) return isSuspect || variety >= PROOF.sameLinks;
  return isSuspect ? variety > 1 : mayRelink && variety >= PROOF.otherLinks;
}

/**
 * How many hits at the start of a page have come before. `isSuspect` tells whether the page's position or length would
 * explain a repeat of that many.
 */
export function repeatedHits(
  { first, latest }: SeenHits,
  page: Fingerprint[],
  isSuspect: (repeated: number) => boolean,
): number {
  for (let count = Math.min(page.length, latest.length); count > 0; count--) {
    const from = latest.length - count;
    if (lineOf(latest[from] ?? -1) !== lineOf(page[0] ?? -1)) continue;
    if (beginsWith(page, latest.slice(from), isSuspect(count), count === page.length)) return count;
  }
  const isFirstAgain =
    first.length > 0 && beginsWith(page, first.slice(0, page.length), isSuspect(page.length), false);
  return isFirstAgain ? page.length : 0;
}

/** Whether the latest `count` hits are the same as those before them. */
export const endsDoubled = ({ latest }: SeenHits, count: number): boolean =>
  latest.slice(-count).every((hit, index) => lineOf(hit) === lineOf(latest.at(index - 2 * count) ?? -1));
