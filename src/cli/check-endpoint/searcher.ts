import { UpstreamError } from '../../errors.js';
import { sentQueryOf } from '../../query/phrase.js';
import { MAX_PAGE_SIZE, nextPage } from '../../search/paging.js';
import { newCursor, type CursorPage } from '../../sru/cursor.js';
import { resourceDescription, type EndpointDescription, type Hit, type QueryType } from '../../sru/model.js';
import { fingerprintOf } from '../../sru/repeats.js';
import { encode, searchParameters } from '../../sru/requests.js';
import { ask, type Answer, type Examination, type TokenMaker } from './examination.js';
import type { Way } from './ways.js';

/** The hits of one search, over several pages. */
export interface Hits extends Answer {
  /** No further hits follow. */
  isComplete: boolean;
  total?: number;
}

const MAX_PAGES = 4;
const NO_RESOURCE = resourceDescription({ pid: '' });

/** Two hits are the same text if this is equal. Replies differ in the white space around a mark. */
export const keyOf = ({ text }: Hit): string => text.replace(/\s+/g, '');

/** A shorter text may be in any resource. */
const DISTINCTIVE_LENGTH = 20;

/** Tells whether a hit is one of `hits`, perhaps with more or fewer words around its mark. */
export function isAmong(hits: Hit[]): (hit: Hit) => boolean {
  const keys = new Set(hits.map(keyOf));
  const distinctive = [...keys].filter(({ length }) => length >= DISTINCTIVE_LENGTH);
  return (hit) => {
    const key = keyOf(hit);
    return (
      keys.has(key) ||
      (key.length >= DISTINCTIVE_LENGTH &&
        distinctive.some((other) => other.includes(key) || key.includes(other)))
    );
  };
}

/** The same words in each query language. */
function queryIn(queryType: QueryType, words: string): string {
  if (queryType !== 'fcs') return sentQueryOf({ query: words, queryType: 'cql' });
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
  const answers: Answer[] = [];
  const fetch = async (start: number, size: number): Promise<CursorPage & Answer> => {
    const request = { query: queryIn(queryType, words), queryType, start, size };
    const form = [encode(searchParameters(dialect, NO_RESOURCE, request)), ...encodePairs(context)].join('&');
    const answer = await ask(examination, { form, postTo: postTo && encodePairs(postTo).join('&'), token });
    answers.push(answer);
    if (!answer.reply) throw new UpstreamError(answer.kind === 'failed' ? 'unreachable' : 'bad-reply');
    return { ...answer.reply, ...answer, fingerprints: answer.hits.map(fingerprintOf) };
  };

  const hits: Hit[] = [];
  let cursor = newCursor(1 + skipped);
  let isRefused = false;
  for (let pages = 0; pages < MAX_PAGES && cursor.more === 'likely' && !isRefused; pages++) {
    try {
      const { page, step } = await nextPage({ fetch }, cursor, MAX_PAGE_SIZE);
      hits.push(...page.hits.slice(step.repeated));
      ({ cursor, isRefused = false } = step);
    } catch (error) {
      if (!(error instanceof UpstreamError)) throw error;
      isRefused = true;
    }
  }
  // An endpoint that refuses a page has no more for us, or for anyone.
  const isComplete = isRefused ? answers.at(-1)?.kind !== 'failed' : cursor.more !== 'likely';
  const total = cursor.precision === 'unknown' ? undefined : cursor.total;
  return { ...(answers[0] as Answer), hits, total, isComplete };
}

/** A few words from a hit's text, as a query that few other texts match. */
export function phraseFrom({ text }: Hit): string | undefined {
  const runs = text.match(/[\p{L}\p{M}\p{N}]+(?: [\p{L}\p{M}\p{N}]+){1,4}/gu) ?? [];
  return runs.toSorted((a, b) => b.length - a.length)[0];
}
