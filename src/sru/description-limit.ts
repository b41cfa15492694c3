import { languageName } from './languages.js';
import { withDescendants, type ResourceDescription } from './model.js';

/** How many resources an endpoint may list. A large resource counts as several. */
export interface ResourceLimit {
  endpointUrl: string;
  max: number;
}

const DESCRIPTION_LENGTH = 2000;
/** The official frontend posts the ids of all resources in one form, which must fit into a request. */
const ID_LENGTH = 200;
const MAX_WEIGHT = 100;

function weightOf(resource: ResourceDescription, endpointUrl: string): number {
  const length = JSON.stringify({ ...resource, children: undefined }).length;
  const id = new URLSearchParams({ 'resourceIds[]': `${endpointUrl}#${resource.pid}` }).toString();
  // Each is an entry in the list of languages, which all endpoints share.
  const unknownLanguages = resource.languages.filter((code) => !languageName(code)).length;
  return Math.max(1, length / DESCRIPTION_LENGTH, id.length / ID_LENGTH, unknownLanguages);
}

export interface LimitedResources {
  resources: ResourceDescription[];
  /** What they count for. */
  weight: number;
  /** How many were left out. */
  omitted: number;
}

/** Keeps resources level by level until the limit is reached, so that sub-resources go first. */
export function withinLimit(resources: ResourceDescription[], limit: ResourceLimit): LimitedResources {
  const roots: ResourceDescription[] = [];
  const queue = resources.map((resource) => ({ resource, siblings: roots }));
  let weight = 0;
  let omitted = 0;
  for (const { resource, siblings } of queue) {
    const own = weight + 1 > limit.max ? Infinity : weightOf(resource, limit.endpointUrl);
    if (own > MAX_WEIGHT || weight + own > limit.max) {
      omitted += withDescendants([resource]).length;
      continue;
    }
    weight += own;
    const children: ResourceDescription[] = [];
    siblings.push({ ...resource, children });
    for (const child of resource.children) queue.push({ resource: child, siblings: children });
  }
  return { resources: roots, weight, omitted };
}
