import type { Resource } from './model.js';

/** A search of a parent covers its children, unless their restriction differs from the parent's. */
export const isCoveredByParent = ({ parent, restriction }: Resource): boolean =>
  parent?.restriction === restriction;

/** The fewest requests that search all chosen resources of these trees, so that no text is searched or counted twice. */
export function coveringResources(
  resources: Resource[],
  isChosen: (resource: Resource) => boolean = () => true,
  isParentSearched = false,
): Resource[] {
  return resources.flatMap((resource) => {
    const isCovered = isParentSearched && isCoveredByParent(resource);
    const isAsked = !isCovered && isChosen(resource);
    return [
      ...(isAsked ? [resource] : []),
      ...coveringResources(resource.children, isChosen, isCovered || isAsked),
    ];
  });
}
