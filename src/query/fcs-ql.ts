import { Scanner, type ParsedQuery } from './scanner.js';

// FCS-QL as in the grammar of CLARIN's FCS Core 2.

const STRING = /"(?:[^"\\]|\\[^])*"|'(?:[^'\\]|\\[^])*'/y;
const ATTRIBUTE = /[a-zA-Z][a-zA-Z0-9-]*(\s*:\s*[a-zA-Z][a-zA-Z0-9-]*)?/y;
const RANGE = /\{\s*(\d+\s*(,\s*(\d+\s*)?)?|,\s*\d+\s*)\}/y;
const SCOPE = /(sentence|utterance|paragraph|turn|text|session|[supt])(?![\w-])/y;
const START_OF_QUERY = /["'[(]/y;

/** Throws a `QuerySyntaxError`. */
export function parseFcsQl(query: string): ParsedQuery {
  const input = new Scanner(query);
  const fields = new Set<string>();

  function flaggedRegexp(expected: string): void {
    if (input.peek(/["']/y) && !input.peek(STRING)) input.fail('This quote is never closed.');
    input.expect(STRING, expected);
    if (input.take(/\//y)) input.expect(/[iIcCld](\s*[iIcCld])*/y, 'One of the flags i, I, c, C, l and d');
  }

  function condition(): void {
    if (input.take(/!/y)) return input.nested(condition);
    if (input.take(/\(/y)) {
      input.nested(conditions);
      input.expect(/\)/y, '&, | or a closing bracket');
      return;
    }
    fields.add(input.expect(ATTRIBUTE, 'A layer, such as lemma or pos,').replace(/\s+/g, ''));
    input.expect(/!?=/y, '= or !=');
    flaggedRegexp('A value in plain quotes');
  }

  function conditions(): void {
    do condition();
    while (input.take(/[&|]/y));
  }

  function simpleQuery(): void {
    if (input.take(/\(/y)) {
      input.nested(mainQuery);
      input.expect(/\)/y, 'A closing bracket');
    } else if (input.take(/\[/y)) {
      if (!input.peek(/]/y)) conditions();
      input.expect(/]/y, '&, | or ]');
    } else flaggedRegexp('A word in plain quotes, or a condition such as [lemma = "go"],');
  }

  function mainQuery(): void {
    do {
      simpleQuery();
      if (input.peek(/\{/y)) input.expect(RANGE, 'A count such as {2}, {1,3}, {2,} or {,3}');
      else input.take(/[+*?]/y);
    } while (input.take(/\|/y) ?? input.peek(START_OF_QUERY));
  }

  mainQuery();
  if (input.take(/within/y))
    input.expect(SCOPE, 'One of sentence, utterance, paragraph, turn, text and session');
  if (!input.isAtEnd) input.fail('A word in plain quotes, a condition in [ ], or "within" must come here.');
  return { fields: [...fields] };
}
