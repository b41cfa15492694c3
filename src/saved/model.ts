import { LOAD_THE_REST } from '../export/batches.js';
import { withCut, type HitBatch } from '../export/hit-rows.js';
import { problemOf } from '../search/outcome.js';
import type { PackedHits } from '../search/packed-hits.js';
import type { Diagnostic, Layer, QueryType } from '../sru/model.js';
import type { Precision, Total } from '../sru/totals.js';
import { jsonArray, jsonObject, lazily, type Lazy, type LazyText } from '../streaming/lazy-text.js';

/** One resource's result, without its hits. */
export interface SavedResult {
  resourceId: string;
  title: string;
  institution: string;
  languages: string[];
  /** Whether the result was fetched in the owner's name, which hides it from other readers. */
  personal: boolean;
  /** The reader may not see this result, and can only run the query themselves. */
  withheld?: true;
  /** Missing if it is unknown. */
  total?: number;
  /** Missing in what release 1.0 saved. */
  precision?: Precision;
  diagnostics: Diagnostic[];
  /** Why the result is missing or incomplete. */
  problem?: string;
  count: number;
}

export interface ResultWithHits extends SavedResult {
  hits: () => PackedHits;
}

export interface SavedQuery {
  query: string;
  queryType: QueryType;
  /** The query is CQL already, and not words that a person typed. */
  verbatim: boolean;
  language?: string;
  searchedAt: string;
}

export interface SavedSummary extends SavedQuery {
  id: string;
  name: string;
  savedAt: string;
  owned: boolean;
  visibility: 'private' | 'public' | 'permanent' | 'taken-down';
}

export interface Saved extends SavedSummary {
  /** Reads the results from the database as they are needed. Each call starts again from the first. */
  results: () => Lazy<ResultWithHits>;
}

/** Reduces a personal result to what a reader other than the owner may see: which resource was searched. */
export function withhold({ resourceId, title, institution, languages }: SavedResult): SavedResult {
  return {
    resourceId,
    title,
    institution,
    languages,
    personal: true,
    withheld: true,
    diagnostics: [],
    count: 0,
  };
}

export const savedTotal = ({
  total,
  count,
  precision = total === undefined ? 'unknown' : 'exact',
}: SavedResult): Total => ({
  total: total ?? count,
  precision,
});

/** Why a table of a saved result lacks hits, if it does. */
export function savedProblem(result: SavedResult): string | undefined {
  if (result.withheld)
    return result.problem ?? 'This resource is restricted, so its saved hits are for their owner alone.';
  const [problem, total] = [result.problem ?? problemOf(result), savedTotal(result)];
  const isCut = total.total > result.count || (result.count > 0 && total.precision === 'unknown');
  return isCut && (result.count > 0 || !problem)
    ? withCut(problem, result.count, total, LOAD_THE_REST)
    : problem;
}

export function savedBatch(result: ResultWithHits, layers: Layer[]): HitBatch {
  const { resourceId: id, title, institution, languages, count } = result;
  const resource = { id, title, institution, languages, layers };
  return {
    resource,
    ...savedTotal(result),
    hits: result.hits(),
    count,
    offset: 0,
    problem: savedProblem(result),
  };
}

function resultText({ hits, ...result }: ResultWithHits): LazyText {
  const items = lazily(hits(), (array, index) => (index > 0 ? ',' : '') + array.toString().slice(1, -1));
  return jsonObject({ ...result, count: undefined }, { hits: ['[', items, ']'] });
}

/** Writes a saved search as JSON text, with each result's hits in its `hits` field. */
export function savedText({ results, ...summary }: Saved): LazyText {
  return jsonObject(summary, { results: jsonArray(results(), resultText) });
}
