import type { PackedHits } from '../search/packed-hits.js';
import type { Diagnostic, QueryType } from '../sru/model.js';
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
  total?: number;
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

function resultText({ hits, ...result }: ResultWithHits): LazyText {
  const items = lazily(hits(), (array, index) => (index > 0 ? ',' : '') + array.toString().slice(1, -1));
  return jsonObject({ ...result, count: undefined }, { hits: ['[', items, ']'] });
}

/** Writes a saved search as JSON text, with each result's hits in its `hits` field. */
export function savedText({ results, ...summary }: Saved): LazyText {
  return jsonObject(summary, { results: jsonArray(results(), resultText) });
}
