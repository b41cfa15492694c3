import type { Snapshot } from '../catalogue/catalogue.js';
import type { Resource } from '../catalogue/model.js';
import { VIEWS, type ResourceDescription, type Restriction, type SruVersion } from '../sru/model.js';

/** A legacy endpoint that is searched as a whole has no pid, so its URL stands in. */
export function pidOf({ pid, endpoint }: Resource): string {
  return pid || endpoint.url;
}

function restrictionOf({ restriction, endpoint }: Resource): Restriction {
  return restriction === 'none' && endpoint.permissionsRequired.length > 0 ? 'authOnly' : restriction;
}

/**
 * The catalogue as one endpoint's resources, with each pid once. Lex fields are left out, since the schema
 * that has restrictions has no place for them, and so are layers in SRU 1.2, which is FCS Core 1.
 */
export function describeCatalogue({ endpoints }: Snapshot, version: SruVersion): ResourceDescription[] {
  const seen = new Set<string>();
  const describe = (resources: Resource[]): ResourceDescription[] =>
    resources.flatMap((resource) => {
      const pid = pidOf(resource);
      if (seen.has(pid)) return describe(resource.children);
      seen.add(pid);
      const advanced = version === '2.0' && resource.capabilities.includes('advanced-search');
      const { institution, endpoint } = resource;
      return {
        ...resource,
        pid,
        institution:
          version !== '2.0'
            ? {}
            : Object.keys(institution).length > 0
              ? institution
              : { en: endpoint.institution.name },
        restriction: restrictionOf(resource),
        dataViews: resource.dataViews.filter(({ mimeType }) =>
          mimeType === VIEWS.advanced ? advanced : version === '2.0',
        ),
        layers: advanced ? resource.layers : [],
        lexFields: [],
        children: describe(resource.children),
      };
    });
  return describe(endpoints.flatMap(({ resources }) => resources));
}

/** The resources for `x-fcs-context`. With none, each tree is searched once. */
export function resourcesInContext(
  snapshot: Snapshot,
  context: string | undefined,
): { resources: Resource[]; unknown: string[] } {
  if (context === undefined) {
    // A parent's search covers its children, unless they are restricted differently.
    const cover = (resource: Resource): Resource[] =>
      resource.children.flatMap((child) => [
        ...(child.restriction === resource.restriction ? [] : [child]),
        ...cover(child),
      ]);
    return {
      resources: snapshot.endpoints.flatMap(({ resources }) =>
        resources.flatMap((root) => [root, ...cover(root)]),
      ),
      unknown: [],
    };
  }
  const all = [...snapshot.resources.values()];
  // A pid may itself hold a comma.
  const pids = new Set(
    all.some((resource) => pidOf(resource) === context)
      ? [context]
      : context.split(',').map((pid) => pid.trim()),
  );
  const resources = all.filter((resource) => pids.has(pidOf(resource)));
  for (const found of ['', ...resources.map(pidOf)]) pids.delete(found);
  return { resources, unknown: [...pids] };
}
