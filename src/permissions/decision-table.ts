import type { Scope } from '../config/schema.js';

export const OPERATIONS = ['read', 'write', 'delete', 'publish'] as const;
export type Operation = (typeof OPERATIONS)[number];

export interface Flags {
  public: boolean;
  /** If false, the resource is stored permanently once it is public, and can no longer be changed. */
  ownStorage: boolean;
}

export interface CallerRights {
  isOwner: boolean;
  /** The operations on the resource that were granted to the user's groups. */
  shared: Operation[];
  scopes: readonly Scope[];
}

/** The decision table of DARIAH's policy decision point (4.3.3). The first matching rule decides. */
export function permits(
  resource: Flags,
  operation: Operation,
  { isOwner, shared, scopes }: CallerRights,
): boolean {
  if (resource.public && operation === 'read') return true;
  // This forbids unpublishing too, because anything could be changed after that.
  if (resource.public && !resource.ownStorage) return false;
  return scopes.includes(operation) && (isOwner || shared.includes(operation));
}
