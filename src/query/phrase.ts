import { parseQuery } from './parse.js';
import { QuerySyntaxError } from './scanner.js';

/** The double quotes that word processors and phones put in place of the plain one. */
const DOUBLE_QUOTES = /["“”„‟＂]/g;
/** One pair of quotes around the whole query. Other kinds inside it are apostrophes or inner quotes. */
const QUOTED_AS_A_WHOLE =
  /^(?:[“”„‟]([^“”„‟]+)[“”‟]|[«»](.+)[«»]|[‹›](.+)[‹›]|[‘’‚](.+)[‘’]|[「『](.+)[」』])$/su;

/** `\*` and `\?` are how a user asks for those characters and not for wildcards, so they stay. */
const quoted = (phrase: string): string =>
  `"${phrase.replace(/\\[*?]|["\\]/g, (found) => (found.length > 1 ? found : `\\${found}`))}"`;

/** CQL's grammar takes its own words as search terms too, but strict endpoints do not. */
function withKeywordsQuoted(query: string): string {
  const parsed = parseQuery(query, 'cql');
  const places = parsed instanceof QuerySyntaxError ? [] : (parsed.bareKeywords ?? []);
  return places.reduceRight(
    (text, [start, end]) => `${text.slice(0, start)}"${text.slice(start, end)}"${text.slice(end)}`,
    query,
  );
}

/**
 * Joins letters with the combining accents that follow them (NFC), as corpora store them. Other words stay as typed, since
 * NFC would also reorder Arabic vowel signs and take some Devanagari letters apart.
 */
export const composed = (query: string): string =>
  query.replace(/\S+/g, (word) => (word.normalize().length < word.length ? word.normalize() : word));

/** Users type plain words, which CQL takes only as one quoted phrase. What begins with a quote is CQL already. */
export function phraseToCql(typed: string): string {
  const query = typed.trim();
  if (/^".*"$/s.test(query)) return query;
  const quotes = query.match(DOUBLE_QUOTES) ?? [];
  const inner = QUOTED_AS_A_WHOLE.exec(query)?.slice(1).find(Boolean)?.trim();
  if (inner) return quoted(inner);
  if (query.search(DOUBLE_QUOTES) === 0 && quotes.length % 2 === 0) return query.replace(DOUBLE_QUOTES, '"');
  return query.startsWith('"') || !/[\s<>=/()"]/.test(query) ? query : quoted(query);
}

/** The query as endpoints get it. With `verbatim` it is CQL already, and not words that a person typed. */
export const sentQueryOf = ({
  query,
  queryType,
  verbatim,
}: {
  query: string;
  queryType: string;
  verbatim?: boolean;
}): string => {
  const sent = composed(queryType === 'cql' && !verbatim ? phraseToCql(query) : query);
  return queryType === 'fcs' ? sent : withKeywordsQuoted(sent);
};
