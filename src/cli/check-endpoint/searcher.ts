import { phraseToCql } from '../../query/phrase.js';
import { resourceDescription, type EndpointDescription, type Hit, type QueryType } from '../../sru/model.js';
import { encode, searchParameters } from '../../sru/requests.js';
import { ask, type Answer, type Examination, type TokenMaker } from './examination.js';
import type { Way } from './ways.js';

/** The hits of one search, over several pages. */
export interface Hits extends Answer {
  /** No further hits follow. */
  isComplete: boolean;
}

const PAGE_SIZE = 250;
const MAX_PAGES = 4;
const NO_RESOURCE = resourceDescription({ pid: '' });

/** Two hits are the same text if this is equal. Replies differ in the white space around a mark. */
export const keyOf = ({ text }: Hit): string => text.replace(/\s+/g, '');

/** A shorter text may be in any resource. */
const TELLING_LENGTH = 20;

/** Tells whether a hit is one of `hits`, perhaps with more or fewer words around its mark. */
export function isAmong(hits: Hit[]): (hit: Hit) => boolean {
  const keys = new Set(hits.map(keyOf));
  const telling = [...keys].filter(({ length }) => length >= TELLING_LENGTH);
  return (hit) => {
    const key = keyOf(hit);
    return (
      keys.has(key) ||
      (key.length >= TELLING_LENGTH && telling.some((other) => other.includes(key) || key.includes(other)))
    );
  };
}

/** The same words in each query language. */
function queryIn(queryType: QueryType, words: string): string {
  if (queryType !== 'fcs') return phraseToCql(words);
  return (words.match(/[\p{L}\p{M}\p{N}]+/gu) ?? []).map((word) => `"${word}"`).join(' ');
}

const encodePairs = (pairs: Way['context']): string[] =>
  pairs.map(([name, value]) => encode({ [name]: value }));

/** Searches for `words` in the given way, and pages through up to 1,000 hits. */
export async function search(
  examination: Examination,
  description: EndpointDescription,
  { context, queryType = 'cql', otherVersion, postTo, skipped = 0 }: Omit<Way, 'name'>,
  words: string,
  token?: TokenMaker,
): Promise<Hits> {
  const speaks2 = description.sruVersion === '2.0' && !description.askedIn;
  const dialect = otherVersion
    ? { ...description, askedIn: undefined, sruVersion: speaks2 ? ('1.2' as const) : ('2.0' as const) }
    : description;
  const page = (start: number): Promise<Answer> => {
    const request = { query: queryIn(queryType, words), queryType, start: start + skipped, size: PAGE_SIZE };
    const form = [encode(searchParameters(dialect, NO_RESOURCE, request)), ...encodePairs(context)].join('&');
    return ask(examination, { form, postTo: postTo && encodePairs(postTo).join('&'), token });
  };

  const all = await page(1);
  const lacksPromised = (): boolean => all.recordCount + skipped < (all.total ?? 0);
  // A total may be missing, or count only the first page. A round number of records hints at that.
  const mayHaveMore = (): boolean =>
    all.recordCount > 0 && (lacksPromised() || all.total === undefined || all.recordCount % 10 === 0);
  for (let pages = 1; pages < MAX_PAGES && mayHaveMore(); pages++) {
    const next = await page(all.recordCount + 1);
    // A total may be too high, or startRecord ignored. The endpoint then has no next page for us, or for anyone.
    if (next.recordCount === 0)
      return { ...all, isComplete: next.kind !== 'failed' || (all.total !== undefined && !lacksPromised()) };
    if (!lacksPromised() && next.hits.map(keyOf).join() === all.hits.map(keyOf).join())
      return { ...all, isComplete: true };
    all.hits.push(...next.hits);
    all.recordCount += next.recordCount;
  }
  return { ...all, isComplete: all.kind !== 'failed' && !mayHaveMore() };
}

/** A few words from a hit's text, as a query that few other texts match. */
export function phraseFrom({ text }: Hit): string | undefined {
  const runs = text.match(/[\p{L}\p{M}\p{N}]+(?: [\p{L}\p{M}\p{N}]+){1,4}/gu) ?? [];
  return runs.toSorted((a, b) => b.length - a.length)[0];
}
