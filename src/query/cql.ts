import { Scanner, type ParsedQuery } from './scanner.js';

// CQL as in OASIS searchRetrieve 1.0, part 5. LexCQL has the same grammar, with lexical fields as its indexes.

const END_OF_WORD = '(?![^\\s()=<>"/])';
const BOOLEAN = new RegExp(`(and|or|not|prox)${END_OF_WORD}`, 'iy');
const SORT_BY = new RegExp(`sortby${END_OF_WORD}`, 'iy');
const TERM = /"(?:[^"\\]|\\[^])*"|[^\s()=<>"/]+/y;
const KEYWORD = /^(and|or|not|prox|sortby)$/i;
const COMPARISON = /<=|>=|<>|==|[=<>]/y;

/** Throws a `QuerySyntaxError`. */
export function parseCql(query: string): ParsedQuery {
  const input = new Scanner(query);
  const fields = new Set<string>();
  const bareKeywords: [number, number][] = [];

  function term(expected: string): string {
    if (input.peek(/"/y) && !input.peek(TERM)) input.fail('This quote is never closed.');
    return input.expect(TERM, expected);
  }

  function markIfKeyword(start: number, text: string): void {
    if (KEYWORD.test(text)) bareKeywords.push([start, start + text.length]);
  }

  function modifiers(): void {
    while (input.take(/\//y)) {
      term("A modifier's name");
      if (input.take(COMPARISON)) term("The modifier's value");
    }
  }

  function searchClause(): void {
    if (input.take(/\(/y)) {
      input.nested(clauses);
      input.expect(/\)/y, 'AND, OR, NOT or a closing bracket');
      return;
    }
    const start = input.position;
    const index = term('A search term');
    if (input.isAtEnd || input.peek(/[()/]/y) || input.peek(BOOLEAN) || input.peek(SORT_BY))
      return markIfKeyword(start, index);
    const second = input.position;
    const isSymbol = input.take(COMPARISON) !== undefined;
    if (!isSymbol) term('A relation');
    modifiers();
    // Two bare words are far more likely a phrase than an index and a relation without a term.
    if (!isSymbol && !input.peek(TERM)) {
      input.position = second;
      input.fail('AND, OR, NOT or a relation such as = must come here. Put a phrase in quotes.');
    }
    markIfKeyword(input.position, term('A search term'));
    fields.add(index.replace(/^"|"$/g, ''));
  }

  function clauses(): void {
    while (input.take(/>/y)) {
      term('A prefix or a URI');
      if (input.take(/=/y)) term('A URI');
    }
    searchClause();
    while (input.take(BOOLEAN)) {
      modifiers();
      searchClause();
    }
  }

  clauses();
  if (input.take(SORT_BY)) {
    do {
      term('An index to sort by');
      modifiers();
    } while (input.peek(TERM));
  }
  if (!input.isAtEnd)
    input.fail(input.peek(/\)/y) ? 'This bracket was never opened.' : 'AND, OR or NOT must come here.');
  return { fields: [...fields], bareKeywords };
}
