import { compareList, type Found } from '../../sru/context-lists.js';
import { withDescendants, type ResourceDescription } from '../../sru/model.js';
import type { Finding, Judgement, TokenMaker } from './examination.js';
import type { UnauthorisedCaller } from './leaks.js';
import { keyOf, search, type Hits } from './searcher.js';
import { contextOf } from './ways.js';

const MAX_TRIED = 10;
const REMEDY = 'Search each pid of a list, or put "fcs-aggregator guard" in front with singleContext: true.';
const JUDGEMENTS: Record<'more' | 'fewer' | 'same', Judgement> = {
  same: { verdict: 'pass' },
  fewer: { verdict: 'warning', remedy: REMEDY },
  more: { verdict: 'fail', remedy: REMEDY },
};

const foundIn = ({ hits, isComplete, total, reply }: Hits): Found => ({
  lines: hits.map(keyOf),
  isComplete,
  total: reply?.precision === 'exact' ? total : undefined,
});

/**
 * Compares the hits for a list of two pids with those for each. The two are open resources, or one is `restricted`.
 * Undefined if no two have hits, or too few were read to tell.
 */
export async function checkList(
  anonymous: UnauthorisedCaller,
  restricted?: { resource: ResourceDescription; token: TokenMaker },
): Promise<Finding | undefined> {
  const { examination, description, permitted } = anonymous;
  const ask = (context: string, token?: TokenMaker): Promise<Hits> =>
    token
      ? search(examination, description, { context: contextOf(context) }, examination.query, token)
      : anonymous.search({ context: contextOf(context) }, examination.query);
  const parts = withDescendants(restricted ? [restricted.resource] : []);
  const open = permitted.filter((resource) => !parts.includes(resource)).slice(0, MAX_TRIED);
  const members = new Map<string, Hits>();
  for (const resource of restricted ? [restricted.resource, ...open] : open) {
    const found = await ask(resource.pid, resource === restricted?.resource ? restricted.token : undefined);
    if (found.hits.length > 0 && members.set(resource.pid, found).size === 2) break;
  }
  if (members.size < 2) return undefined;
  const list = [...members.keys()].join();
  const found = await ask(list, restricted?.token);
  const result = found.kind !== 'failed' && compareList(foundIn(found), [...members.values()].map(foundIn));
  if (!result) return undefined;
  return {
    case: 'list of pids',
    happened: `${list} brought ${result === 'same' ? 'the hits of' : `${result} hits than`} its members`,
    rule: 'FCS Core: search the resources that x-fcs-context lists',
    ...JUDGEMENTS[result],
  };
}
