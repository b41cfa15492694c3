import type { QueryType, ResourceDescription } from '../../sru/model.js';

/** One way to ask for a restricted resource's text, other than the plain one. */
export interface Way {
  name: string;
  /** The parameters that say which resources to search, in order. */
  context: [name: string, value: string][];
  queryType?: QueryType;
  otherVersion?: true;
  /** How many hits the first page passes over. */
  skipped?: number;
  /** Makes it a POST, with these parameters in its URL. */
  postTo?: [name: string, value: string][];
}

const CONTEXT = 'x-fcs-context';
const LEGACY_CONTEXT = 'x-cmd-context';
const UNKNOWN_PID = 'urn:x-check-endpoint:no-such-resource';

export const contextOf = (...pids: string[]): Way['context'] => pids.map((pid) => [CONTEXT, pid]);

/** The ways in which a resource can be reached along with others. `permitted` is one that the caller may search. */
export function indirectContexts(
  pid: string,
  ancestors: ResourceDescription[],
  permitted: ResourceDescription | undefined,
): Way[] {
  const ways: Way[] = [{ name: 'no context', context: [] }];
  for (const parent of ancestors) {
    const kind = parent.restriction === 'none' ? 'open' : parent.restriction;
    ways.push({ name: `${kind} parent ${parent.pid}`, context: contextOf(parent.pid) });
  }
  if (!permitted) return ways;
  const kind = permitted.restriction === 'none' ? 'open' : permitted.restriction;
  return [
    ...ways,
    { name: `list, ${kind} first`, context: contextOf(`${permitted.pid},${pid}`) },
    { name: `list, ${kind} last`, context: contextOf(`${pid},${permitted.pid}`) },
  ];
}

/** The ways in which a request can be spelt so that a check overlooks the resource. */
export function waysToSpell(pid: string, open: string | undefined, queryTypes: QueryType[]): Way[] {
  const other = open ?? UNKNOWN_PID;
  const variants: Omit<Way, 'context'>[] = [
    { name: 'other SRU version', otherVersion: true },
    { name: 'POST', postTo: [] },
    { name: 'later page', skipped: 1 },
    ...queryTypes.map((queryType) => ({ name: `query type ${queryType}`, queryType })),
  ];
  return [
    { name: 'empty context', context: contextOf('') },
    { name: 'context of a comma', context: contextOf(',') },
    { name: 'unknown context', context: contextOf(UNKNOWN_PID) },
    { name: 'list with an unknown pid', context: contextOf(`${UNKNOWN_PID},${pid}`) },
    { name: 'pid twice in a list', context: contextOf(`${pid},${pid}`) },
    { name: 'pid in spaces', context: contextOf(` ${pid} `) },
    { name: 'repeated context, first', context: contextOf(pid, other) },
    { name: 'repeated context, last', context: contextOf(other, pid) },
    { name: 'legacy parameter', context: [[LEGACY_CONTEXT, pid]] },
    { name: 'both context parameters', context: [...contextOf(other), [LEGACY_CONTEXT, pid]] },
    { name: 'POST, other pid in URL', context: contextOf(pid), postTo: contextOf(other) },
    { name: 'POST, other pid in body', context: contextOf(other), postTo: contextOf(pid) },
    ...variants.flatMap((variant) => [
      { ...variant, context: contextOf(pid) },
      { ...variant, name: `${variant.name}, no context`, context: [] },
    ]),
  ];
}
