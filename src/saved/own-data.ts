import type { Grants } from '../delegation/grants.js';
import type { Accounts } from '../identity/accounts.js';
import { userOf, type Identity } from '../identity/identity.js';
import type { Requests } from '../licences/requests.js';
import type { DecisionPoint } from '../permissions/decision-point.js';
import type { Groups } from '../permissions/groups.js';
import type { Searches } from '../search/searches.js';
import { jsonArray, jsonObject, type LazyText } from '../streaming/lazy-text.js';
import { savedText, type Saved } from './model.js';
import type { SavedResults } from './saved-results.js';

export interface OwnDataParts {
  accounts: Accounts;
  grants: Grants;
  groups: Groups;
  decisions: DecisionPoint;
  saved: SavedResults;
  searches: Searches;
  requests: Requests;
}

/** Everything that is stored about a user, as JSON. */
export async function exportOwnData(
  { grants, groups, decisions, saved, requests }: OwnDataParts,
  identity: Identity,
): Promise<LazyText> {
  const user = userOf(identity);
  async function* own(): AsyncGenerator<Saved> {
    for await (const { id, owned } of await saved.list(identity))
      if (owned) yield await saved.read(identity, id);
  }
  const facts = {
    user,
    tokens: await grants.list({ account: user.account }),
    groups: await groups.list(user),
    resources: await decisions.list(identity),
    shares: await decisions.sharedBy(user),
    licences: await requests.of(user),
  };
  return jsonObject(facts, { saved: jsonArray(own(), savedText) });
}

/**
 * Deletes a user's account and data. Resources that a resource server registered in the user's name are kept,
 * because they are that server's records. So is the record of their access under a licence, which ends.
 */
export async function deleteOwnData(
  { accounts, groups, decisions, saved, searches, requests }: OwnDataParts,
  identity: Identity,
): Promise<void> {
  const user = userOf(identity);
  async function forget(): Promise<void> {
    for (const part of [saved, decisions, groups, requests]) await part.forget(user);
  }
  await forget();
  await accounts.delete(user.account);
  searches.forget(user.account);
  // This is repeated because another of the user's requests may have saved or created something in the meantime.
  await forget();
}
