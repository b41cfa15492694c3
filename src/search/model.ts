import type { FailureCode } from '../errors.js';
import { newCursor, type Cursor } from '../sru/cursor.js';
import type { Diagnostic, QueryType } from '../sru/model.js';
import type { AccessProblem } from '../tokens/decide-token.js';
import type { HitArray } from './packed-hits.js';

export interface Sample {
  size: number;
  seed: number;
}

export interface SearchRequest {
  /** As the user typed it. */
  query: string;
  /** As the endpoints get it. */
  sentQuery: string;
  queryType: QueryType;
  language?: string;
  /** For a search from our own page: the code of the resources that were ticked. */
  choice?: string;
  /** Each resource stands for its parts too, which are asked one by one if it is refused. */
  withParts?: boolean;
  /** Only totals are wanted. No hit is handed on, and none is charged. */
  countsOnly?: boolean;
  /** Its hits are a random sample of this size, and no more can be loaded. */
  sample?: Sample;
  /** The saved result that it runs again. */
  rerunOf?: string;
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
export interface Result extends Cursor {
  resourceId: string;
  /** The search's revision at which this became current. */
  revision: number;
  state: 'running' | 'done' | 'cancelled';
  /** Whether it was fetched in the owner's name, so that only they may read it. */
  personal: boolean;
  views: Views;
  /** The endpoint's, and ours for each loss. */
  diagnostics: Diagnostic[];
  /** The URIs of the diagnostics that came in place of the latest page, which can be asked for again. */
  refusal?: string[];
  /** It was chosen, and cannot take this type of query. */
  isUnsupported?: boolean;
  failure?: { code: FailureCode; message: string };
  accessProblem?: AccessProblem;
  /** The page of the licence that the access problem is about. */
  termsUrl?: string;
  /** The most words that a licence has left in any of its hits. Missing if some were not cut. */
  cutTo?: number;
  /** In a sample, each hit's place among all of the resource's. */
  positions?: number[];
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

export function newResult(resourceId: string, first: number, personal: boolean): Result {
  return {
    resourceId,
    revision: 0,
    state: 'running',
    personal,
    ...newCursor(first),
    views: NO_VIEWS,
    diagnostics: [],
    pages: [],
    // Present from the start, since objects of one shape are copied much faster.
    refusal: undefined,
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

/** Whether its latest page failed, was refused or was stopped. */
export const isStalled = ({ failure, refusal, state }: Result): boolean =>
  failure !== undefined || refusal !== undefined || state === 'cancelled';

/** Whether the paging goes on without anything having to be tried again. */
export const hasMore = (result: Result): boolean => result.more === 'likely' && !isStalled(result);

const RESULT_OVERHEAD_BYTES = 400;
const DIAGNOSTIC_OVERHEAD_BYTES = 100;

/** Roughly what a result takes in memory. */
export function bytesOf({ pages, requestUrl = '', diagnostics, history }: Result): number {
  const diagnosticBytes = diagnostics.reduce(
    (sum, { uri, message = '', details = '' }) =>
      sum + DIAGNOSTIC_OVERHEAD_BYTES + 2 * (uri.length + message.length + details.length),
    0,
  );
  return pages.reduce(
    (sum, page) => sum + page.length,
    RESULT_OVERHEAD_BYTES + requestUrl.length + diagnosticBytes + 16 * (history?.latest.length ?? 0),
  );
}

export function bytesOfAll(results: Result[]): number {
  return results.reduce((sum, result) => sum + bytesOf(result), 0);
}

export function bytesOfSearch({ request, results }: Search): number {
  return bytesOfAll(results) + 2 * (request.query.length + request.sentQuery.length);
}
