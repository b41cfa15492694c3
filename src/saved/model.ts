import { LOAD_THE_REST } from '../export/batches.js';
import { withCut, type HitBatch } from '../export/hit-rows.js';
import type { Sample } from '../search/model.js';
import { isPartial, problemOf, type Outcome } from '../search/outcome.js';
import type { PackedHits } from '../search/packed-hits.js';
import { AUTHENTICATION_ERROR, hasDiagnostic, isRefusal, NOT_AUTHORISED } from '../sru/diagnostics.js';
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
  /** Missing in what release 1.0 saved. */
  outcome?: Outcome;
  /** In a sample, each hit's place among all of the resource's. */
  positions?: number[];
  /** In a comparison, the index of its query in `queries`. */
  variant?: number;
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
  sample?: Sample;
  /** Those of a comparison. `query` is the first. */
  queries?: string[];
}

export interface SavedSummary extends SavedQuery {
  id: string;
  name: string;
  savedAt: string;
  owned: boolean;
  visibility: 'private' | 'public' | 'permanent' | 'taken-down';
}

/** What an administrator sees. Nobody owns what a deleted account had published for good. */
export interface Publication extends SavedSummary {
  owner?: string;
}

export interface Saved extends SavedSummary {
  /** Reads the results from the database as they are needed. Each call starts again from the first. */
  results: () => Lazy<ResultWithHits>;
}

/** Reduces a personal result to what a reader other than the owner may see: which resource was searched. */
export function withhold({ resourceId, title, institution, languages, variant }: SavedResult): SavedResult {
  return {
    resourceId,
    title,
    institution,
    languages,
    variant,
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
  return isCut && !result.positions && (result.count > 0 || !problem)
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
    positions: result.positions,
    problem: savedProblem(result),
  };
}

export function savedOutcome(result: SavedResult): Outcome {
  const { outcome, withheld, count, total = 0, problem, diagnostics } = result;
  if (withheld) return 'locked';
  if (outcome) return outcome;
  if (count === 0 && (hasDiagnostic(result, AUTHENTICATION_ERROR) || hasDiagnostic(result, NOT_AUTHORISED)))
    return 'locked';
  if (count === 0 && (problem || diagnostics.some(isRefusal))) return 'failed';
  return count + total > 0 ? 'hits' : 'none';
}

/** Reads all results. Their hits are still read only when they are needed. */
export async function allResults({ results }: Saved): Promise<ResultWithHits[]> {
  const all: ResultWithHits[] = [];
  for await (const result of results()) all.push(result);
  return all;
}

/** For each query, the totals of its resources. */
export function savedTotals(
  { query, queries = [query] }: SavedQuery,
  results: ResultWithHits[],
): HitBatch[][] {
  return queries.map((_query, index) =>
    results
      .filter(({ variant = 0 }) => variant === index)
      .map((result) => ({
        ...savedBatch(result, []),
        isPartial: isPartial(result),
        problem: savedProblem({ ...result, positions: [] }),
      })),
  );
}

function resultText({ hits, ...result }: ResultWithHits): LazyText {
  const items = lazily(hits(), (array, index) => (index > 0 ? ',' : '') + array.toString().slice(1, -1));
  return jsonObject({ ...result, count: undefined, outcome: undefined }, { hits: ['[', items, ']'] });
}

/** Writes a saved search as JSON text, with each result's hits in its `hits` field. */
export function savedText({ results, ...summary }: Saved): LazyText {
  return jsonObject(summary, { results: jsonArray(results(), resultText) });
}
