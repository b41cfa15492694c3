import { Documents, type DocumentStorage } from '../database/documents.js';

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

export function handOversIn(storage: DocumentStorage): Documents<HandOver> {
  return new Documents(storage, {
    name: 'hand-over',
    lifetimeMs: HAND_OVER_SECONDS * 1000,
    maxMegabytes: 16,
  });
}
