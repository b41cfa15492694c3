import { invalidPid, ONLY_OTHER_PARTS, sruDiagnostic } from '../sru/diagnostics.js';
import type { Diagnostic } from '../sru/model.js';
import type { Denial, Visitor } from './admission.js';
import { pidsOf, withParts, type GuardedResource, type Policy, type Rule } from './policy.js';

const UNLICENSED: Denial = {
  diagnostic: 68,
  reason: 'This resource is open only under a licence, and the aggregator is enforcing none.',
};

/** What becomes of a search request's `x-fcs-context`. */
export interface Decision {
  /** The context for the upstream. If it is empty, the request is refused with the first diagnostic. */
  chosen: GuardedResource[];
  /** What the caller is told of anything that is not searched. */
  diagnostics: Diagnostic[];
  /** Only if the request reaches a restricted resource. */
  restricted?: { granted: string[]; denied: string[]; denial?: Denial };
}

const MAX_NAMED = 20;

export function named(resources: GuardedResource[]): string {
  const more = resources.length - MAX_NAMED;
  const pids = pidsOf(resources.slice(0, MAX_NAMED));
  return pids.join(', ') + (more > 0 ? ` and ${more} more` : '');
}

/** Asks about each rule once, however many resources share it. */
export async function denialsOf(
  resources: GuardedResource[],
  visitor: Visitor,
  policy: Policy,
): Promise<Map<GuardedResource, Denial>> {
  const byRule = new Map<Rule, Denial | undefined>();
  const denials = new Map<GuardedResource, Denial>();
  const licensed = withParts(visitor.licences?.flatMap((pid) => policy.resources.get(pid) ?? []) ?? []);
  let failure: Denial | undefined;
  for (const resource of resources) {
    for (const rule of resource.rules) {
      // After the decision point has failed once, this request does not wait for it again.
      if (!byRule.has(rule))
        byRule.set(rule, (rule.decisionPoint && failure) || (await visitor.denial(rule)));
      const denial =
        byRule.get(rule) ?? (rule.isLicensed && !licensed.has(resource) ? UNLICENSED : undefined);
      if (denial?.diagnostic === 2) failure = denial;
      if (denial) denials.set(resource, denial);
    }
  }
  return denials;
}

/** An upstream would split such a pid, and search whatever its pieces name. */
const hasComma = ({ pid }: GuardedResource): boolean => pid.includes(',');

/** The largest subtrees that hold nothing denied. An upstream searches a parent together with all its parts. */
function searchable(wanted: Set<GuardedResource>, denials: Map<GuardedResource, Denial>): GuardedResource[] {
  const chosen: GuardedResource[] = [];
  const pending = new Set(wanted);
  for (const resource of pending) {
    const holdsDenied = denials.size > 0 && [...withParts([resource])].some((part) => denials.has(part));
    if (holdsDenied || hasComma(resource)) for (const part of resource.children) pending.add(part);
    else chosen.push(resource);
  }
  const parts = withParts(chosen.flatMap(({ children }) => [...children]));
  const outermost = chosen.filter((resource) => !parts.has(resource));
  // A description may list a resource as a part of itself.
  const covered = withParts(outermost);
  return [...outermost, ...chosen.filter((resource) => !covered.has(resource))];
}

/**
 * Decides which resources the upstream is asked for. Naming a resource that is closed to the caller refuses the whole
 * request. One that is only reached through a parent, or through no context at all, is left out, and the reply says so.
 */
export async function decideContext(
  policy: Policy,
  context: string | undefined,
  visitor: Visitor,
): Promise<Decision> {
  const whole = policy.resources.get(context?.trim() ?? '');
  const asked = whole
    ? [whole.pid]
    : [...new Set(context?.split(',').map((pid) => pid.trim()))].filter(Boolean);
  const unknown = asked.filter((pid) => !policy.resources.has(pid));
  const wanted =
    asked.length > 0 ? new Set(asked.flatMap((pid) => policy.resources.get(pid) ?? [])) : policy.top;
  const reached = [...withParts(wanted)];
  const guarded = reached.filter(({ rules }) => rules.size > 0);
  const denials = await denialsOf(guarded, visitor, policy);

  const refused = asked.length > 0 ? [...wanted].find((resource) => denials.has(resource)) : undefined;
  const chosen = refused ? [] : searchable(wanted, denials);
  const denial = refused ? denials.get(refused) : [...denials.values()][0];
  const searched = withParts(chosen);
  const diagnostics: Diagnostic[] = [];
  if (denial && chosen.length === 0) diagnostics.push(sruDiagnostic(denial.diagnostic, denial.reason));
  else if (denial) {
    const parents = reached.filter(
      (resource) => !searched.has(resource) && !denials.has(resource) && resource.children.size > 0,
    );
    const ofParents = parents.length > 0 ? ` Of ${named(parents)}, ${ONLY_OTHER_PARTS}.` : '';
    diagnostics.push(
      sruDiagnostic(59, `Not searched: ${named([...denials.keys()])}. ${denial.reason}${ofParents}`),
    );
  }
  const unreachable = reached.filter((resource) => hasComma(resource) && !searched.has(resource));
  if (unreachable.length > 0)
    diagnostics.push(
      sruDiagnostic(
        chosen.length > 0 ? 59 : 6,
        `A pid with a comma cannot be searched: ${named(unreachable)}`,
      ),
    );
  diagnostics.push(...unknown.slice(0, MAX_NAMED).map(invalidPid));

  return {
    chosen,
    diagnostics,
    restricted:
      guarded.length === 0
        ? undefined
        : {
            granted: pidsOf(guarded.filter((resource) => searched.has(resource))),
            denied: pidsOf([...denials.keys()]),
            denial,
          },
  };
}
