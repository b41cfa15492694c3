import type { Snapshot } from '../../catalogue/catalogue.js';
import { coveringResources } from '../../catalogue/cover.js';
import type { Resource } from '../../catalogue/model.js';
import { badRequest } from '../../errors.js';
import { fairShare } from '../../fairness/fair-share.js';
import { sruDiagnostic } from '../../sru/diagnostics.js';
import { withDescendants, type Diagnostic } from '../../sru/model.js';
import { pidOf } from './description.js';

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
 * Selects resources so that each resource tree is searched once, with at most `maxRequests` requests in total. If
 * that is too few, the endpoints that need the most requests are cut first.
 */
function wholeCatalogue({ endpoints }: Snapshot, maxRequests: number): Selection {
  const lists = endpoints.map(({ resources }) => coveringResources(resources));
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

/** Selects the resources that `x-fcs-context` names with their parts, or the whole catalogue if the parameter is missing. */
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
  return { resources: withDescendants(resources), unknown: [...pids], diagnostics: [] };
}
