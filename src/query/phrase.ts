/** The double quotes that word processors and phones put in place of the plain one. */
const DOUBLE_QUOTES = /["“”„‟＂]/g;
/** Other quotes, around the whole query. They may be apostrophes or inner quotes elsewhere in it. */
const OTHER_QUOTES = /^(?:[«»](.+)[«»]|[‹›](.+)[‹›]|[‘’‚](.+)[‘’]|[「『](.+)[」』])$/su;

/** `\*` and `\?` are how a user asks for those characters and not for wildcards, so they stay. */
const quoted = (phrase: string): string =>
  `"${phrase.replace(/\\[*?]|["\\]/g, (found) => (found.length > 1 ? found : `\\${found}`))}"`;

/** Users type plain words, which CQL takes only as one quoted phrase. What begins with a quote is CQL already. */
export function phraseToCql(typed: string): string {
  const query = typed.trim();
  if (/^".*"$/s.test(query)) return query;
  const quotes = query.match(DOUBLE_QUOTES) ?? [];
  if (query.search(DOUBLE_QUOTES) === 0 && quotes.length % 2 === 0) return query.replace(DOUBLE_QUOTES, '"');
  const inner = OTHER_QUOTES.exec(query)?.slice(1).find(Boolean)?.trim();
  if (inner) return quoted(inner);
  return query.startsWith('"') || !/[\s<>=/()"]/.test(query) ? query : quoted(query);
}
