import type { Snapshot } from '../catalogue/catalogue.js';
import { Documents, type DocumentStorage } from '../database/documents.js';
import type { Identity } from '../identity/identity.js';
import { withDescendants } from '../sru/model.js';
import { decideToken } from '../tokens/decide-token.js';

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

/**
 * Whether the official frontend may run a handed-over search without a click. Another site wrote its query, so it must
 * not be sent with a token. The frontend selects each pid at every endpoint that has it, and searches all resources if
 * it finds none of those named.
 */
export function mayAutoStart(
  identity: Identity,
  { resources }: Snapshot,
  context: HandOver['context'],
): boolean {
  const pids = new Set(Object.values(context ?? {}).flat());
  const all = [...resources.values()];
  const named = all.filter(({ pid }) => pids.has(pid));
  const areAllKnown = named.length > 0 && new Set(named.map(({ pid }) => pid)).size === pids.size;
  const searched = areAllKnown ? withDescendants(named) : all;
  return searched.every((resource) => !decideToken(identity, resource).token);
}
