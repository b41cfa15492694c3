import type { FailureCode } from '../errors.js';
import type { Diagnostic, QueryType } from '../sru/model.js';
import type { AccessProblem } from '../tokens/decide-token.js';
import type { HitArray } from './packed-hits.js';

export interface SearchRequest {
  /** As the user typed it. */
  query: string;
  /** As the endpoints get it. */
  sentQuery: string;
  queryType: QueryType;
  language?: string;
  /** The account that began the search. */
  owner?: string;
  createdAt: number;
  /** The `Via` header of the gateway request behind this search. */
  via?: string;
}

export interface Views {
  advanced: boolean;
  lex: boolean;
  /** Hits are marked by LexFCS kind. */
  lexHits: boolean;
}

/** What one resource has given so far. It never changes: a change makes a new one. */
export interface Result {
  resourceId: string;
  /** The search's revision at which this became current. */
  revision: number;
  state: 'running' | 'done' | 'cancelled';
  /** Asked for in the owner's name, and so for their eyes alone. */
  personal: boolean;
  count: number;
  /** What the endpoint claims. */
  total?: number;
  /** The position to ask for next. */
  next: number;
  /** `ended` is certain: a page brought nothing. `unlikely` rests on the endpoint's total. */
  more: 'likely' | 'unlikely' | 'ended';
  views: Views;
  diagnostics: Diagnostic[];
  failure?: { code: FailureCode; message: string };
  accessProblem?: AccessProblem;
  /** Without the query, if `queryAt` says where that belongs. */
  requestUrl?: string;
  queryAt?: number;
  /** As `packHits` makes them. */
  pages: HitArray[];
}

export interface Search {
  id: string;
  request: SearchRequest;
  results: Result[];
  /** Rises with each change of a result. */
  revision: number;
  /** Each ends a reply that is being read from this search. They are called when its memory is needed. */
  readers: Set<() => void>;
}

const NO_VIEWS: Views = { advanced: false, lex: false, lexHits: false };

export function newResult(resourceId: string, next: number, personal: boolean): Result {
  return {
    resourceId,
    revision: 0,
    state: 'running',
    personal,
    count: 0,
    next,
    more: 'likely',
    views: NO_VIEWS,
    diagnostics: [],
    pages: [],
    // Present from the start, since objects of one shape are copied much faster.
    total: undefined,
    failure: undefined,
    accessProblem: undefined,
    requestUrl: undefined,
    queryAt: undefined,
  };
}

export function requestUrlOf({ requestUrl, queryAt }: Result, encodedQuery: string): string | undefined {
  if (requestUrl === undefined || queryAt === undefined) return requestUrl;
  return requestUrl.slice(0, queryAt) + encodedQuery + requestUrl.slice(queryAt);
}

export function countIn(results: Result[], state: Result['state']): number {
  return results.reduce((sum, result) => sum + Number(result.state === state), 0);
}

export function isFinished({ results }: Search): boolean {
  return !results.some(({ state }) => state === 'running');
}

/** The number of hits to tell the user. Endpoints' totals may be missing or too low. */
export function totalOf({ total, count }: Pick<Result, 'total' | 'count'>): number {
  return Math.max(total ?? 0, count);
}

const RESULT_OVERHEAD_BYTES = 400;
const DIAGNOSTIC_OVERHEAD_BYTES = 100;

/** Roughly what a result takes in memory. */
export function bytesOf({ pages, requestUrl = '', diagnostics }: Result): number {
  const told = diagnostics.reduce(
    (sum, { uri, message = '', details = '' }) =>
      sum + DIAGNOSTIC_OVERHEAD_BYTES + 2 * (uri.length + message.length + details.length),
    0,
  );
  return pages.reduce((sum, page) => sum + page.length, RESULT_OVERHEAD_BYTES + requestUrl.length + told);
}

export function bytesOfAll(results: Result[]): number {
  return results.reduce((sum, result) => sum + bytesOf(result), 0);
}

export function bytesOfSearch({ request, results }: Search): number {
  return bytesOfAll(results) + 2 * (request.query.length + request.sentQuery.length);
}
