import { parseCql } from './cql.js';
import { parseFcsQl } from './fcs-ql.js';
import { QuerySyntaxError, type ParsedQuery } from './scanner.js';

/** Parses a query as endpoints get it. A syntax error is returned, not thrown. */
export function parseQuery(query: string, queryType: 'cql' | 'fcs' | 'lex'): ParsedQuery | QuerySyntaxError {
  try {
    return queryType === 'fcs' ? parseFcsQl(query) : parseCql(query);
  } catch (error) {
    if (error instanceof QuerySyntaxError) return error;
    throw error;
  }
}
