import { envelope, hitsView, record, refusal } from './endpoint.js';

export const upTo = (count, from = 1) =>
  Array.from({ length: Math.max(0, count) }, (_, index) => from + index);

/** What an endpoint does when it is asked from `start` on, and has fewer hits. Each gives the position to use. */
const PAST_THE_END = {
  'last page': (has, size) => Math.floor((has - 1) / size) * size + 1,
  'last hits': (has, size) => Math.max(1, has - size + 1),
  'last hit': (has) => has,
  'first page': () => 1,
};

/**
 * The page of a corpus with `has` numbered hits, as a server with these habits gives it: `{ numbers, total, … }`, or
 * `{ diagnostic }`.
 */
export function oddPage(habits, start, asked) {
  const { has, limit = Infinity, claims = has, pastEnd = 61, starts = 'right', precision } = habits;
  const size = Math.min(asked, limit);
  let from = { right: start, ignored: 1, 'by page': Math.floor((start - 1) / size) * size + 1 }[starts];
  if (pastEnd === 'last hits' && from + size > has + 1) from = PAST_THE_END[pastEnd](has, size);
  if (from > has && has > 0) {
    if (typeof pastEnd === 'number') return { diagnostic: pastEnd };
    from = PAST_THE_END[pastEnd]?.(has, size) ?? from;
  }
  const numbers = upTo(Math.min(size, has - from + 1), from);
  const totals = { none: undefined, 'page length': numbers.length, 'so far': from - 1 + numbers.length };
  const total = typeof claims === 'function' ? claims(start) : claims in totals ? totals[claims] : claims;
  return { numbers, total, precision };
}

/** An `onSearch` whose hits read "line N". */
export const oddCorpus =
  (habits) =>
  ({ parameters }) => {
    const { diagnostic, numbers, total, precision } = oddPage(
      habits,
      +parameters.startRecord,
      +parameters.maximumRecords,
    );
    if (diagnostic) return refusal(diagnostic);
    const lines = numbers.map((number) => record(hitsView(`line ${number} <h:Hit>word</h:Hit>`)));
    return envelope(
      'searchRetrieveResponse',
      (total === undefined ? '' : `<s:numberOfRecords>${total}</s:numberOfRecords>`) +
        `<s:records>${lines.join('')}</s:records>` +
        (precision
          ? `<s:resultCountPrecision>info:srw/vocabulary/resultCountPrecision/1/${precision}</s:resultCountPrecision>`
          : ''),
    );
  };
