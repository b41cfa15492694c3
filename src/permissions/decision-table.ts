import type { Scope } from '../config/schema.js';

export const OPERATIONS = ['read', 'write', 'delete', 'publish'] as const;
export type Operation = (typeof OPERATIONS)[number];

export interface Flags {
  public: boolean;
  /** False for what is stored for good once it is public. */
  ownStorage: boolean;
}

export interface Standing {
  isOwner: boolean;
  /** What the user's groups were given on the resource. */
  shared: Operation[];
  scopes: readonly Scope[];
}

/** The decision table of DARIAH's policy decision point (4.3.3), first fitting row first. */
export function permits(
  resource: Flags,
  operation: Operation,
  { isOwner, shared, scopes }: Standing,
): boolean {
  if (resource.public && operation === 'read') return true;
  // This covers unpublishing too, after which anything could be changed.
  if (resource.public && !resource.ownStorage) return false;
  return scopes.includes(operation) && (isOwner || shared.includes(operation));
}
