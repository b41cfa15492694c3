import type { Resource } from '../catalogue/model.js';
import type { Identity } from '../identity/identity.js';
import { hasBudget, licencesFor, wordsPerHitOf } from '../licences/coverage.js';
import type { Enforcer } from '../licences/enforcer.js';
import { rewound, totalOf } from '../sru/cursor.js';
import type { Result } from './model.js';
import { withBudgetSpent } from './outcome.js';
import { sliceHits } from './packed-hits.js';

/** A page that was fetched with a token, and has not been handed on. */
export interface ArrivedPage {
  before: Result;
  after: Result;
  /** The hits that are new. */
  hits: Buffer[];
  /** How many hits the consumer asked for. A download uses no more than those. */
  wanted: number;
  isDownload: boolean;
}

/** Charges a page's hits and cuts them to length. Those past the budget are dropped, and the result says so. */
export async function underLicence(
  enforcer: Enforcer,
  identity: Identity,
  resource: Resource,
  { before, after, hits, wanted, isDownload }: ArrivedPage,
): Promise<{ result: Result; hits: Buffer[] }> {
  const arrived = after.count - before.count;
  if (arrived === 0) return { result: after, hits };
  // Nobody pays for hits that they have not asked for, unless those could not be fetched again later.
  const mayWait = licencesFor(resource).some(hasBudget) && rewound(before, after, 1) !== undefined;
  const due = isDownload || mayWait ? Math.min(arrived, wanted) : arrived;
  const { granted, left, refillsAt } = await enforcer.charge(identity, resource, due);
  const words = wordsPerHitOf(resource);
  const cutTo = Math.max(words, before.count > 0 ? (before.cutTo ?? Infinity) : 0);
  let result =
    cutTo === Infinity && !after.cutTo ? after : { ...after, cutTo: cutTo === Infinity ? undefined : cutTo };
  if (mayWait && granted < arrived) result = { ...result, ...rewound(before, after, arrived - granted) };
  // The cursor has passed the dropped hits, so a later page would leave a gap.
  else if (granted < due)
    result = {
      ...result,
      ...totalOf(result),
      count: before.count + granted,
      more: 'ended',
      history: undefined,
    };
  if (granted < due || (left === 0 && granted < wanted && result.more === 'likely'))
    result = withBudgetSpent(result, refillsAt);
  return { result, hits: enforcer.cut(resource, granted < arrived ? sliceHits(hits, 0, granted) : hits) };
}
