import { Documents } from '../database/documents.js';
import type { Clock, Database } from '../database/tables.js';

/** A search that another site has prepared for the user. */
export interface HandOver {
  query?: string;
  mode?: string;
  /** The pids to select, by endpoint URL. */
  context?: Record<string, string[]>;
  consortia?: string;
}

export const HAND_OVER_COOKIE = 'fcs-hand-over';
export const HAND_OVER_SECONDS = 600;

export function handOversIn(database: Database, now: Clock): Documents<HandOver> {
  return new Documents(database, now, 'hand-over', HAND_OVER_SECONDS * 1000);
}
