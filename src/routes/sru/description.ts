import type { Snapshot } from '../../catalogue/catalogue.js';
import { institutionNames, type Resource } from '../../catalogue/model.js';
import { badRequest } from '../../errors.js';
import { fairShare } from '../../fairness/fair-share.js';
import { sruDiagnostic } from '../../sru/diagnostics.js';
import { inEnglish } from '../../sru/languages.js';
import {
  VIEWS,
  type Diagnostic,
  type ResourceDescription,
  type Restriction,
  type Translations,
} from '../../sru/model.js';

/**
 * The pid under which `/sru` lists a resource. A legacy endpoint that is searched as a whole has no pid, so its URL
 * is used.
 */
export function pidOf({ pid, endpoint }: Resource): string {
  return pid || endpoint.url;
}

function restrictionOf({ restriction, endpoint }: Resource): Restriction {
  return restriction === 'none' && endpoint.permissionsRequired.length > 0 ? 'authOnly' : restriction;
}

function withEnglish(texts: Translations): Translations {
  const en = inEnglish(texts);
  return en ? { en, ...texts } : texts;
}

const described = new WeakMap<Snapshot, ResourceDescription[]>();

/**
 * Describes the whole catalogue as the resources of a single endpoint, listing each pid once. Lex fields are left
 * out, because the XML schema that supports restrictions has no place for them.
 */
export function describeCatalogue(snapshot: Snapshot): ResourceDescription[] {
  const resources = described.get(snapshot) ?? describeUncached(snapshot);
  described.set(snapshot, resources);
  return resources;
}

function describeUncached({ endpoints }: Snapshot): ResourceDescription[] {
  const seen = new Set<string>();
  const describe = (resources: Resource[]): ResourceDescription[] =>
    resources.flatMap((resource) => {
      const pid = pidOf(resource);
      if (seen.has(pid)) return describe(resource.children);
      seen.add(pid);
      const advanced = resource.capabilities.includes('advanced-search');
      const { institution, endpoint } = resource;
      return {
        ...resource,
        pid,
        // The specification requires an English text wherever there is any.
        title: withEnglish(resource.title),
        description: withEnglish(resource.description),
        institution:
          Object.keys(institution).length > 0
            ? withEnglish(institution)
            : institutionNames(endpoint.institution),
        restriction: restrictionOf(resource),
        dataViews: resource.dataViews.filter(({ mimeType }) => advanced || mimeType !== VIEWS.advanced),
        layers: advanced ? resource.layers : [],
        lexFields: [],
        children: describe(resource.children),
      };
    });
  return describe(endpoints.flatMap(({ resources }) => resources));
}

export interface Selection {
  resources: Resource[];
  /** Pids that were asked for, and that no resource has. */
  unknown: string[];
  /** One diagnostic for each endpoint that had resources left out of the search. */
  diagnostics: Diagnostic[];
}

/**
 * The most resources that a search of the whole catalogue covers at one endpoint. An SRU client waits for all
 * resources, so one endpoint with very many would delay every search.
 */
const MAX_PER_ENDPOINT = 1000;
const MAX_PIDS = 100_000;

/**
 * The descendants that need a request of their own. A search of a parent covers its children, unless their
 * restriction differs from the parent's.
 */
function uncoveredDescendants(resource: Resource): Resource[] {
  return resource.children.flatMap((child) => [
    ...(child.restriction === resource.restriction ? [] : [child]),
    ...uncoveredDescendants(child),
  ]);
}

/**
 * Selects resources so that each resource tree is searched once, with at most `maxRequests` requests in total. If
 * that is too few, the endpoints that need the most requests are cut first.
 */
function wholeCatalogue({ endpoints }: Snapshot, maxRequests: number): Selection {
  const lists = endpoints.map(({ resources }) =>
    resources.flatMap((root) => [root, ...uncoveredDescendants(root)]),
  );
  const share = Math.floor(
    Math.min(
      fairShare(
        lists.map(({ length }) => length),
        maxRequests,
      ),
      MAX_PER_ENDPOINT,
    ),
  );
  const diagnostics = lists
    .filter(({ length }) => length > share)
    .map((list) =>
      sruDiagnostic(
        59,
        `${list[0]?.endpoint.url}: only ${share} of its ${list.length} resources were searched. Name the others in x-fcs-context`,
      ),
    );
  return { resources: lists.flatMap((list) => list.slice(0, share)), unknown: [], diagnostics };
}

/** Selects the resources that `x-fcs-context` names, or the whole catalogue if the parameter is missing. */
export function resourcesInContext(
  snapshot: Snapshot,
  context: string | undefined,
  maxRequests: number,
): Selection {
  if (context === undefined) return wholeCatalogue(snapshot, maxRequests);
  const all = [...snapshot.resources.values()];
  // A pid may itself hold a comma.
  const named = all.some((resource) => pidOf(resource) === context)
    ? [context]
    : context.split(',', MAX_PIDS + 1);
  if (named.length > MAX_PIDS) throw badRequest(`x-fcs-context names more than ${MAX_PIDS} resources.`);
  const pids = new Set(named.map((pid) => pid.trim()));
  const resources = all.filter((resource) => pids.has(pidOf(resource)));
  for (const found of ['', ...resources.map(pidOf)]) pids.delete(found);
  return { resources, unknown: [...pids], diagnostics: [] };
}
