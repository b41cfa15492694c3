/** `position` counts UTF-16 units from 0. The message is a sentence for the person who typed the query. */
export class QuerySyntaxError extends Error {
  constructor(
    message: string,
    readonly position: number,
  ) {
    super(message);
  }
}

/** What a query says that matters to us. Endpoints evaluate it, so no syntax tree is kept. */
export interface ParsedQuery {
  /** The layers of FCS-QL or the indexes of CQL that it names, each once. */
  fields: string[];
  /** Where a word of CQL itself, such as `and`, stands unquoted as a search term. */
  bareKeywords?: [start: number, end: number][];
}

const MAX_DEPTH = 100;

/** Reads a query token by token, for a recursive-descent parser. Patterns must have the sticky flag. */
export class Scanner {
  position = 0;
  private depth = 0;

  constructor(private readonly text: string) {
    this.skipSpace();
  }

  get isAtEnd(): boolean {
    return this.position >= this.text.length;
  }

  peek(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.position;
    return pattern.exec(this.text)?.[0];
  }

  /** Takes the next token if it matches. */
  take(pattern: RegExp): string | undefined {
    const token = this.peek(pattern);
    if (token === undefined) return undefined;
    this.position += token.length;
    this.skipSpace();
    return token;
  }

  /** `expected` begins the sentence "… must come here". */
  expect(pattern: RegExp, expected: string): string {
    return this.take(pattern) ?? this.fail(`${expected} must come here.`);
  }

  fail(message: string): never {
    throw new QuerySyntaxError(message, this.position);
  }

  /** Parses something that may contain itself, without overflowing the stack. */
  nested(parse: () => void): void {
    if (++this.depth > MAX_DEPTH) this.fail(`The query is nested more than ${MAX_DEPTH} levels deep.`);
    parse();
    this.depth--;
  }

  private skipSpace(): void {
    this.position += this.peek(/\s*/y)?.length ?? 0;
  }
}
