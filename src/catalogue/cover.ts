import type { Resource } from './model.js';

// A search of a resource finds the text of its parts too, as far as the request's token opens them.

const LEVELS = { none: 0, authOnly: 1, personalIdentifier: 2 };

export function covers({ restriction: own }: Resource, { restriction: part }: Resource): boolean {
  return own === part || (part !== 'unknown' && LEVELS[part] <= (own === 'unknown' ? 0 : LEVELS[own]));
}

export function isCoveredByParent(part: Resource): boolean {
  for (let above = part.parent; above; above = above.parent) if (covers(above, part)) return true;
  return false;
}

/** The fewest requests that search all chosen resources of these trees, so that no text is searched or counted twice. */
export function coveringResources(
  resources: Resource[],
  isChosen: (resource: Resource) => boolean = () => true,
  searched?: Resource,
): Resource[] {
  return resources.flatMap((resource) => {
    if ((searched && covers(searched, resource)) || !isChosen(resource))
      return coveringResources(resource.children, isChosen, searched);
    return [resource, ...coveringResources(resource.children, isChosen, resource)];
  });
}
