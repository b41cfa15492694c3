import { hasDiagnostic, isRefusal, OUT_OF_RANGE } from './diagnostics.js';
import type { SearchReply } from './model.js';
import {
  endsDoubled,
  familiarHits,
  isShiftOf,
  withSeen,
  type Fingerprint,
  type SeenHits,
} from './repeats.js';
import type { Precision, Total } from './totals.js';

// The one place that decides what of a page is new, what was lost, and whether there is more. Positions and totals
// count records, and a record may hold several hits or none. docs/replies.md has the rules in words.

/** How far the paging of one resource has come. It is immutable, and plain JSON. */
export interface Cursor {
  /** The position at which it began, and the one to ask for next. */
  first: number;
  next: number;
  /** The hits that have arrived. */
  count: number;
  /** The endpoint's total, or at the end what was found. With the precision `unknown`, it has proved wrong. */
  total?: number;
  precision: Precision;
  /** `unlikely` relies on the endpoint's total. After `ended`, nothing more can be fetched. */
  more: 'likely' | 'unlikely' | 'ended';
  history?: History;
}

interface History extends SeenHits {
  largestPage: number;
  /** The latest page had fewer records than the endpoint could have sent. */
  wasShort: boolean;
  pagesWithoutHits: number;
  hasChanged: boolean;
  /** Whether hits that began a page and equalled earlier ones were dropped, and whether such hits were kept. */
  hasDropped: boolean;
  hasKept: boolean;
}

export interface CursorPage extends Pick<
  SearchReply,
  'recordCount' | 'total' | 'precision' | 'nextPosition' | 'diagnostics'
> {
  fingerprints: Fingerprint[];
}

export interface Step {
  cursor: Cursor;
  /** So many hits at the start of the page have come before. */
  repeated: number;
  /** What this page shows to be missing or doubtful, in sentences. */
  losses: string[];
  /** The page was an error, and can be asked for again. */
  isRefused?: boolean;
  /** Only a look at the next page can tell whether this is the end. Give its outcome to `afterCheck`. */
  needsCheck?: boolean;
}

/** No endpoint limits its pages to fewer records than this. */
const SMALLEST_PAGE_LIMIT = 5;
/** Records without a new hit count towards no limit, so nothing else would end an endless run of them. */
const MAX_PAGES_WITHOUT_HITS = 3;
const NO_HISTORY: History = {
  ...{ first: [], latest: [], largestPage: 0, pagesWithoutHits: 0 },
  ...{ wasShort: false, hasChanged: false, hasDropped: false, hasKept: false },
};
const REPEATS = 'The endpoint ignores startRecord and repeats its pages, so no later hits can be fetched.';

const number = (value: number): string => value.toLocaleString('en');

export function newCursor(first = 1): Cursor {
  return {
    first,
    next: first,
    count: 0,
    total: undefined,
    precision: 'unknown',
    more: 'likely',
    history: undefined,
  };
}

/**
 * The cursor as if the latest page had ended `hits` hits earlier. Undefined if the position of those is not known,
 * as when a record holds several.
 */
export function rewound(before: Cursor, after: Cursor, hits: number): Partial<Cursor> | undefined {
  const { next, count, history } = after;
  if (!history || next - before.next !== count - before.count) return undefined;
  const seen = { first: history.first.slice(0, count - hits), latest: history.latest.slice(0, -hits) };
  return {
    next: next - hits,
    count: count - hits,
    more: 'likely',
    history: { ...history, ...seen, wasShort: false },
  };
}

/** The number of hits to tell the user. */
export function totalOf({ first, next, count, total = 0, precision, more }: Cursor): Total {
  const known = count > 0 ? first - 1 + count : 0;
  if (precision === 'unknown') return { total: known, precision };
  // The records that are still to come may hold several hits too.
  const isUndercounted = count > next - first && total >= next && more !== 'unlikely';
  const widened = precision === 'exact' || precision === 'minimum' ? 'minimum' : 'estimate';
  return { total: Math.max(total, known), precision: isUndercounted ? widened : precision };
}

/** The last position that the endpoint's total allows, if it is one that bounds the hits. */
const lastPositionOf = ({ total, precision }: Pick<Cursor, 'total' | 'precision'>): number | undefined =>
  precision === 'exact' || precision === 'maximum' ? total : undefined;

function shortfallOf({ first, next, count, total = 0, precision }: Cursor): string[] {
  const isPromised =
    precision === 'exact' || precision === 'minimum' || (precision === 'estimate' && next === 1);
  // Some endpoints count hits, and not records.
  if (!isPromised || total < next || (count > 0 && total === first - 1 + count)) return [];
  const sent = next === first ? 'none' : `only ${number(next - 1)}`;
  return [`The endpoint reports ${number(total)} hits, and sent ${sent}.`];
}

function ended(cursor: Cursor, losses: string[], repeated = 0): Step {
  return { cursor: { ...cursor, more: 'ended', history: undefined }, repeated, losses };
}

/** The endpoint has no more. Its total gives way to what was found, unless it sent nothing at all. */
function exhausted(cursor: Cursor, promisesMore = false): Step {
  const { first, next, total = 0, precision, history = NO_HISTORY } = cursor;
  const losses = shortfallOf(cursor);
  if (next === first && (first > 1 || losses.length > 0)) return ended(cursor, losses);
  if (losses.length === 0 && lastPositionOf(cursor) !== next - 1) {
    if (promisesMore) losses.push('The endpoint sent an empty page, though it says that there is more.');
    if (history.hasDropped) losses.push('The endpoint sent some hits twice, and they are given once.');
    if (history.hasKept && precision === 'unknown' && total > history.largestPage)
      return ended({ ...cursor, total: next - 1, precision: 'maximum' }, [
        `The endpoint reports ${number(total)} hits, and sent more. Some may be doubled.`,
      ]);
  }
  return ended({ ...cursor, total: next - 1, precision: losses.length > 0 ? 'minimum' : 'exact' }, losses);
}

/** The total after a page that reaches position `last`. `changedFrom` is the earlier one, if the corpus has changed. */
function totalAfter(
  cursor: Cursor,
  page: CursorPage,
  last: number,
  isFamiliar: boolean,
): Pick<Cursor, 'total' | 'precision'> & { changedFrom?: number } {
  const { total = 0, precision, next, first } = cursor;
  // A later page may have a total of 0, or its own length.
  const isTaken = next === first || (precision !== 'unknown' && (page.total ?? 0) >= last);
  const now = isTaken ? { total: page.total, precision: page.precision } : { total: cursor.total, precision };
  const hasChanged =
    next > first && precision === 'exact' && now.precision === 'exact' && now.total !== total;
  // Some endpoints count only up to the page's end, or one further.
  if (
    last > (lastPositionOf(now) ?? Infinity) ||
    (hasChanged && !isFamiliar && total <= next && (now.total ?? 0) <= last + 1)
  )
    return { total: now.total, precision: 'unknown' };
  return { total: now.total, precision: now.precision, changedFrom: hasChanged ? total : undefined };
}

function afterEmptyPage(cursor: Cursor, page: CursorPage): Step {
  // A page past the end often claims a total of 0.
  const isFirst = cursor.next === cursor.first && Boolean(page.total);
  const known = isFirst ? { ...cursor, total: page.total, precision: page.precision } : cursor;
  if (!hasDiagnostic(page, OUT_OF_RANGE) && page.diagnostics.some(isRefusal))
    return { cursor: known, repeated: 0, losses: [], isRefused: true };
  return exhausted(known, (page.nextPosition ?? 0) > cursor.next);
}

/** A page is short if it has fewer records than were asked for, and than the endpoint is known to send. */
const isShortPage = ({ history = NO_HISTORY }: Cursor, { recordCount }: CursorPage, size: number): boolean =>
  recordCount < Math.min(size, history.largestPage || SMALLEST_PAGE_LIMIT);

/**
 * How many hits at the start of a page may be repeats. If there are any, ask for the page once more from one position
 * later, and give that to `advance`: the corpus repeats itself if the page moves along, and the endpoint if it does not.
 */
export function suspectedRepeats(cursor: Cursor, page: CursorPage, size: number): number {
  const { next, history = NO_HISTORY } = cursor;
  const { fingerprints, recordCount } = page;
  const familiar = familiarHits(history, fingerprints);
  if (familiar === 0 || new Set(fingerprints).size > 1) return familiar;
  // A page of one line looks the same from any position, so only its length or the total can make it suspect.
  const pastLast = next - 1 + recordCount - (lastPositionOf(cursor) ?? NaN);
  const isAfterEnd = history.wasShort || (isShortPage(cursor, page, size) && pastLast < 0);
  const isCommonLine = history.latest.length > 2 && new Set(history.latest.slice(-3)).size === 1;
  return familiar === fingerprints.length && (pastLast > 0 || (isAfterEnd && !isCommonLine)) ? familiar : 0;
}

function movesAlong({ fingerprints, recordCount }: CursorPage, shifted: CursorPage): boolean {
  if (shifted.recordCount === 0) return recordCount === 1;
  if (new Set(fingerprints).size === 1) return shifted.recordCount < recordCount;
  if (recordCount === 1) return fingerprints.join() !== shifted.fingerprints.join();
  return isShiftOf(fingerprints, shifted.fingerprints, recordCount === fingerprints.length ? 'one' : 'any');
}

/** Takes the page that came for `size` records from `cursor.next` on. `suspectedRepeats` explains `shifted`. */
export function advance(cursor: Cursor, page: CursorPage, size: number, shifted?: CursorPage): Step {
  const { recordCount, fingerprints, nextPosition = 0 } = page;
  if (recordCount === 0) return afterEmptyPage(cursor, page);
  const { next: start, history = NO_HISTORY } = cursor;
  const { largestPage } = history;
  const isShort = isShortPage(cursor, page, size);
  const last = lastPositionOf(cursor);
  const suspected = suspectedRepeats(cursor, page, size);
  // Where the corpus has changed, hits have moved, and the positions are still right.
  const { changedFrom } = totalAfter(cursor, page, start - 1 + recordCount, suspected > 0);
  const hasMoved = history.hasChanged || changedFrom !== undefined;
  const isPastTotal = last === start - 1 && last > largestPage && suspected === fingerprints.length;
  const repeated = hasMoved || isPastTotal || (shifted && !movesAlong(page, shifted)) ? suspected : 0;
  const fresh = fingerprints.slice(repeated);
  if (repeated > 0 && !hasMoved && (fresh.length === 0 || recordCount !== fingerprints.length)) {
    // A total that is the length of a full page may be no more than that.
    const isComplete =
      last === start - 1 && fresh.length === 0 && (last > largestPage || recordCount !== size);
    // An earlier repeat may have gone unnoticed, and filled the total.
    if (isComplete && !endsDoubled(history, repeated))
      return { ...exhausted(cursor), repeated: fingerprints.length };
    const precision = last === start - 1 ? 'minimum' : cursor.precision;
    return ended(
      { ...cursor, precision },
      [[REPEATS, ...shortfallOf(cursor)].join(' ')],
      fingerprints.length,
    );
  }

  const reached = start + recordCount - (hasMoved ? 0 : repeated);
  const { total, precision } = totalAfter(cursor, page, reached - 1, suspected > 0);
  const lastNow = lastPositionOf({ total, precision });
  // Some endpoints name a next position after their last hit, or count each hit of a record as a position.
  const next = repeated === 0 && nextPosition > reached && reached - 1 !== lastNow ? nextPosition : reached;
  const losses: string[] = [];
  if (next > Math.max(reached, start + fresh.length))
    losses.push('The endpoint skips positions, so hits may be missing.');
  if (changedFrom !== undefined && !history.hasChanged)
    losses.push(
      `The corpus changed meanwhile: the endpoint reported ${number(changedFrom)} hits, and then ${number(total ?? 0)}. Hits may be missing or doubled.`,
    );
  const isAtTotal = lastNow !== undefined && next > lastNow;
  const { first, latest } = withSeen(history, fresh);
  const pagesWithoutHits = fresh.length > 0 ? 0 : history.pagesWithoutHits + 1;
  const after: Cursor = {
    first: cursor.first,
    next,
    count: cursor.count + fresh.length,
    total,
    precision: isAtTotal ? 'exact' : precision,
    more: isAtTotal ? 'unlikely' : 'likely',
    history: {
      first,
      latest,
      largestPage: Math.max(largestPage, recordCount),
      wasShort: isShort,
      pagesWithoutHits,
      hasChanged: hasMoved,
      hasDropped: history.hasDropped || repeated > 0,
      hasKept: history.hasKept || suspected > repeated,
    },
  };
  if (pagesWithoutHits >= MAX_PAGES_WITHOUT_HITS)
    return ended(
      after,
      [...losses, 'The endpoint keeps sending records without a new hit, so no later ones were fetched.'],
      repeated,
    );
  // The total and the page's length each tell where the end is. If they disagree, one of them is wrong.
  const needsCheck = isAtTotal ? !isShort : recordCount < Math.min(size, largestPage || size) || repeated > 0;
  return { cursor: after, repeated, losses, needsCheck: needsCheck && fresh.length > 0 };
}

/**
 * Settles a step with what `advance` made of the following page, whose hits are not taken. That page may also have
 * failed: for the time being, or as pages past the end do at many endpoints.
 */
export function afterCheck({ cursor, repeated, losses }: Step, ahead: Step | 'unavailable' | 'failed'): Step {
  const settled = (changes: Partial<Cursor>): Step => ({
    cursor: { ...cursor, ...changes },
    repeated,
    losses,
  });
  if (typeof ahead === 'object' && ahead.cursor.next === cursor.next)
    return { cursor: ahead.cursor, repeated, losses: [...losses, ...ahead.losses] };
  if (cursor.more === 'likely') return settled({});
  if (typeof ahead === 'object') return settled({ more: 'likely', precision: 'unknown' });
  const { largestPage, wasShort } = cursor.history ?? NO_HISTORY;
  if (wasShort || (cursor.total ?? 0) > largestPage) return settled({});
  return settled({ precision: 'minimum', more: ahead === 'unavailable' ? 'likely' : 'unlikely' });
}
