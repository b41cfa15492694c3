import type { Diagnostic, Hit, QueryType } from '../sru/model.js';

/** The resource server under which saved results stand in the decision point. No configured id can be this. */
export const SAVED_SERVER = '@saved';

export interface SavedResult {
  resourceId: string;
  title: string;
  institution: string;
  languages: string[];
  /** Fetched in the owner's name. */
  personal: boolean;
  /** The reader may not see this result, and can only run the query themselves. */
  withheld?: true;
  total?: number;
  diagnostics: Diagnostic[];
  /** Why the result is missing or incomplete. */
  problem?: string;
  hits: Hit[];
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
  results: SavedResult[];
}

/** All that a reader other than the owner learns of a personal result: which resource was asked. */
export function withhold({ resourceId, title, institution, languages }: SavedResult): SavedResult {
  return {
    resourceId,
    title,
    institution,
    languages,
    personal: true,
    withheld: true,
    diagnostics: [],
    hits: [],
  };
}
