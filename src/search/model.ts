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
  /** For a search from our own page: the code of the resources that were ticked. */
  choice?: string;
  /** The account that began the search. */
  owner?: string;
  createdAt: number;
  /** The aggregators that the gateway request behind this search has come through. */
  via?: string;
}

export interface Views {
  advanced: boolean;
  lex: boolean;
  /** Hits are marked by LexFCS kind. */
  lexHits: boolean;
}

/** What one resource has returned so far. It is immutable: each change makes a new object. */
export interface Result {
  resourceId: string;
  /** The search's revision at which this became current. */
  revision: number;
  state: 'running' | 'done' | 'cancelled';
  /** Whether it was fetched in the owner's name, so that only they may read it. */
  personal: boolean;
  count: number;
  /** The total number of records that the endpoint reports. */
  total?: number;
  /** The position to ask for next. */
  next: number;
  /**
   * Whether there are more hits. `ended` is certain, because a page was empty. `unlikely` relies on the endpoint's
   * total.
   */
  more: 'likely' | 'unlikely' | 'ended';
  views: Views;
  diagnostics: Diagnostic[];
  failure?: { code: FailureCode; message: string };
  accessProblem?: AccessProblem;
  /** The request's URL. If `queryAt` is set, the query is left out and belongs at that offset. */
  requestUrl?: string;
  queryAt?: number;
  /** The hits, as the JSON arrays that `packHits` makes. */
  pages: HitArray[];
}

export interface Search {
  id: string;
  request: SearchRequest;
  results: Result[];
  /** Rises with each change of a result. */
  revision: number;
  /**
   * One function for each response that is streaming this search. They abort the responses when the search's memory is
   * freed.
   */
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

/** The URL of the result's request, with the query put back in. */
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

/** The number of hits to show the user. Endpoints' totals may be missing or too low. */
export function totalOf({ total, count }: Pick<Result, 'total' | 'count'>): number {
  return Math.max(total ?? 0, count);
}

const RESULT_OVERHEAD_BYTES = 400;
const DIAGNOSTIC_OVERHEAD_BYTES = 100;

/** Roughly what a result takes in memory. */
export function bytesOf({ pages, requestUrl = '', diagnostics }: Result): number {
  const diagnosticBytes = diagnostics.reduce(
    (sum, { uri, message = '', details = '' }) =>
      sum + DIAGNOSTIC_OVERHEAD_BYTES + 2 * (uri.length + message.length + details.length),
    0,
  );
  return pages.reduce(
    (sum, page) => sum + page.length,
    RESULT_OVERHEAD_BYTES + requestUrl.length + diagnosticBytes,
  );
}

export function bytesOfAll(results: Result[]): number {
  return results.reduce((sum, result) => sum + bytesOf(result), 0);
}

export function bytesOfSearch({ request, results }: Search): number {
  return bytesOfAll(results) + 2 * (request.query.length + request.sentQuery.length);
}
