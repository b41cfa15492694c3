const TOKEN = /"(?:[^"\\]|\\[^])*"|<=|>=|<>|==|[()=<>/"]|[^\s()=<>/"]+/g;
const BOOLEAN = /^(and|or|not|prox)$/i;
const COMPARISON = /^[<>=]+$/;

/**
 * Says what is wrong with a CQL query, if anything certainly is. Endpoints differ in what else they take, such as
 * words without quotes, so that is left to them.
 */
export function cqlSyntaxError(query: string): string | undefined {
  let depth = 0;
  let previous: string | undefined;
  /** The token after which a term must still come. */
  let awaiting: string | undefined;
  for (const token of query.match(TOKEN) ?? []) {
    if (token === '"') return 'A quote is never closed';
    if (token === ')' && (awaiting || depth === 0))
      return awaiting
        ? `A search term must follow "${awaiting}"`
        : 'A bracket is closed that was never opened';
    // ">" at the start of a query or bracket assigns a prefix.
    const needsTermBefore = (COMPARISON.test(token) && token !== '>') || token === '/';
    const followsNothing = previous === undefined || previous === '(' || COMPARISON.test(previous);
    if (needsTermBefore && followsNothing && !(token === '/' && previous && previous !== '('))
      return `A name must stand before "${token}"`;
    depth += token === '(' ? 1 : token === ')' ? -1 : 0;
    // Where a term is due, a word such as "and" is that term.
    const isOperator = BOOLEAN.test(token) && previous !== undefined && !awaiting;
    awaiting = isOperator || token === '(' || token === '/' || COMPARISON.test(token) ? token : undefined;
    previous = token;
  }
  if (awaiting) return `A search term must follow "${awaiting}"`;
  return depth > 0 ? 'A bracket is never closed' : undefined;
}
