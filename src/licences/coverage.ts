import type { Licence, LicenceSettings, Limits, Resource } from '../catalogue/model.js';
import { withDescendants } from '../sru/model.js';

// Which licences hold for a resource.

const NONE: Licence[] = [];

/** Its own, or that of the nearest resource above it. */
export function licenceOf(resource: Resource): Licence | undefined {
  const { endpoint, pid, parent } = resource;
  return endpoint.licences.get(pid) ?? (parent && licenceOf(parent));
}

/** The parts that have a licence of their own, and whose text a token for this resource may open. */
function licensedParts({ endpoint, children, restriction }: Resource): Resource[] {
  return withDescendants(children).filter(
    (part) =>
      endpoint.licences.has(part.pid) &&
      part.restriction !== 'none' &&
      !(restriction === 'authOnly' && part.restriction === 'personalIdentifier'),
  );
}

/** All that hold for a request with a token. A reply need not say which part a hit is from, so each holds for every hit. */
export function licencesFor(resource: Resource): Licence[] {
  if (resource.endpoint.licences.size === 0) return NONE;
  // For its kept and saved lines. Nobody knows any more which resources were above it and below it.
  if (resource.isUnlisted) return [...resource.endpoint.licences.values()];
  return [resource, ...licensedParts(resource)].flatMap((licensed) => licenceOf(licensed) ?? []);
}

/** The pids for a token's claim `licences`. */
export function licensedPids(resource: Resource): string[] {
  return [...(licenceOf(resource) ? [resource] : []), ...licensedParts(resource)].map(({ pid }) => pid);
}

export const hasBudget = ({ hitsPerDay, hitsPerYear }: Limits): boolean =>
  hitsPerDay !== undefined || hitsPerYear !== undefined;

/** Infinite if no licence limits it. */
export const wordsPerHitOf = (resource: Resource): number =>
  licencesFor(resource).reduce((least, { wordsPerHit = Infinity }) => Math.min(least, wordsPerHit), Infinity);

/** Whether a login is not enough for it. */
export const asksForRequest = ({ admission = 'login' }: LicenceSettings): boolean => admission !== 'login';

/** The owner of a resource that needs no personal identifier must not learn who uses it. */
export const namesHolders = ({ restriction }: Resource): boolean => restriction === 'personalIdentifier';
