import type { Resource } from '../catalogue/model.js';
import { DatabaseUnavailableError } from '../database/errors.js';
import { UpstreamError } from '../errors.js';
import type { Identity } from '../identity/identity.js';
import type { Budgets, Charge } from './budgets.js';
import { asksForRequest, hasBudget, licencesFor, wordsPerHitOf } from './coverage.js';
import { cutHits } from './cut.js';
import type { Licences } from './licences.js';

function unchecked(error: unknown): never {
  if (!(error instanceof DatabaseUnavailableError)) throw error;
  throw new UpstreamError('limit', "the resource's licence cannot be checked at present; try again shortly");
}

/**
 * Holds a resource's licences against each page that is fetched with a token. Hits are charged when they have arrived,
 * and before anything gets them. So requests in parallel cannot overshoot, and nobody pays for hits that never came.
 */
export class Enforcer {
  constructor(
    private readonly licences: Licences,
    private readonly budgets: Budgets,
  ) {}

  /** False if it is certain, without asking the database, that no licence holds. */
  mayHold(resource: Resource): boolean {
    return !this.licences.isCurrent || licencesFor(resource).length > 0;
  }

  /** Await this before a decision that depends on a licence. */
  current(identity: Identity): Promise<void> {
    return this.licences.current(identity).catch(unchecked);
  }

  /** Takes up to `hits` from the user's budgets, and counts them for the reports. With 0, it tells what is left. */
  async charge(
    { user, standings }: Identity,
    resource: Resource,
    hits: number,
    searches = 0,
  ): Promise<Charge> {
    const all = [...new Set(licencesFor(resource))];
    const licences = all.filter(hasBudget);
    const requests = all.filter(asksForRequest).flatMap(({ key }) => standings?.at(key)?.request ?? []);
    if (licences.length === 0 && (requests.length === 0 || hits + searches === 0))
      return { granted: hits, left: Infinity, refillsAt: Infinity };
    // The licence is newer than the request's token, and a login without a userID has no budget.
    if (!user?.userID)
      throw new UpstreamError('limit', "the resource's licence has just changed; search again");
    return this.budgets.charge(user, { licences, requests, hits, searches }).catch(unchecked);
  }

  /** JSON arrays of hits, cut to the length that the resource's licences allow. */
  cut(resource: Resource, arrays: Buffer[]): Buffer[] {
    const words = wordsPerHitOf(resource);
    return words === Infinity ? arrays : arrays.map((array) => Buffer.from(cutHits(array.toString(), words)));
  }
}

/** A JSON array of hits that was kept or saved, and is cut as it is read, since its licence may have been tightened. */
export function cutWhenRead(array: { length: number; toString(): string }, words: number): typeof array {
  return { length: array.length, toString: () => cutHits(array.toString(), words) };
}
