import type { Endpoint, Licence, Resource } from '../catalogue/model.js';
import type { Identity } from '../identity/identity.js';
import { lockAmong, missingPermissionsOf, type LicenceLock } from '../licences/access.js';
import { asksForRequest, hasBudget, licencesFor, licensedPids } from '../licences/coverage.js';
import type { TokenContent } from './endpoint-tokens.js';

/** The reasons why a restricted resource cannot be searched, each with its message for the user. */
export const ACCESS_PROBLEMS = {
  'login-required': 'Log in to search this resource.',
  'identifier-missing': 'This resource needs a personal identifier, and your institution released none.',
  'not-admitted': 'This centre has not admitted you to this resource. Ask the centre for access.',
  'endpoint-not-https': 'This endpoint is not on https, so your login cannot be proved to it.',
  'restriction-unknown': 'This resource has a restriction that the aggregator does not know how to meet.',
  'delegation-refused': 'This resource takes only searches from a login session, not from tokens.',
  'permission-missing': 'You lack a permission that this endpoint or its licence requires.',
  'licence-needed': "You need access under this resource's licence. Accept its terms, or apply.",
  'request-pending': "Your request for access waits for the owner's decision.",
  'licence-ended': "Your access under this resource's licence has ended.",
  'budget-spent': "You have had all the hits that this resource's licence allows for now.",
  'token-refused': "The endpoint refused the aggregator's proof of your login. Tell the operator.",
};

export type AccessProblem = keyof typeof ACCESS_PROBLEMS;

export interface TokenDecision {
  /** The content of the request's token, if it gets one. */
  token?: TokenContent;
  /** Why the request to a restricted resource is sent without a token, or not sent at all. */
  problem?: AccessProblem;
  /** The required permissions that the caller lacks. */
  missingPermissions?: string[];
  /** The licence that does not admit the caller. */
  licence?: Licence;
}

/** Any other request goes out, if need be without a token, since the endpoint decides. */
export const isNotSent = ({ missingPermissions, licence }: TokenDecision): boolean =>
  missingPermissions !== undefined || licence !== undefined;

/** The decision for a caller whom a licence does not admit. */
function lockedOut(identity: Identity, { problem, licence }: LicenceLock): TokenDecision {
  if (!identity.user) return { problem: 'login-required', licence };
  if (!identity.user.userID && asksForRequest(licence)) return { problem: 'identifier-missing', licence };
  if (problem !== 'permission-missing') return { problem, licence };
  return { problem, licence, missingPermissions: missingPermissionsOf(identity, licence) };
}

function mayActAt(identity: Identity, endpoint: Endpoint, licences: Licence[] = []): boolean {
  return (
    identity.credential === 'session' ||
    (endpoint.delegatedAccess && licences.every(({ scripts }) => scripts !== false))
  );
}

export const takesTokens = (url: string): boolean => /^https:/i.test(url);

/** The one place that decides whether a request gets a token, and what the token says. */
export function decideToken(identity: Identity, resource: Resource): TokenDecision {
  const { restriction, endpoint } = resource;
  const { user, permissions } = identity;
  const { url, permissionsRequired, permissionsDesired } = endpoint;
  const missingPermissions = permissionsRequired.filter((permission) => !permissions.has(permission));
  if (missingPermissions.length > 0)
    return { problem: user ? 'permission-missing' : 'login-required', missingPermissions };
  if (permissionsRequired.length > 0 && !mayActAt(identity, endpoint)) {
    return { problem: 'delegation-refused', missingPermissions: permissionsRequired };
  }

  if (restriction === 'none') return {};
  const licences = licencesFor(resource);
  const lock = lockAmong(identity, licences);
  if (lock) return lockedOut(identity, lock);
  if (restriction === 'unknown') return { problem: 'restriction-unknown' };
  if (!takesTokens(url)) return { problem: 'endpoint-not-https' };
  if (!user) return { problem: 'login-required' };
  if (!mayActAt(identity, endpoint, licences)) return { problem: 'delegation-refused' };
  if (!user.userID && licences.some(hasBudget)) return { problem: 'identifier-missing' };

  const token: TokenContent = { audience: url };
  if (restriction === 'personalIdentifier') {
    if (!user.userID) return { problem: 'identifier-missing' };
    token.subject = { userID: user.userID, account: user.account };
  }
  if (permissionsDesired.length > 0)
    token.permissions = permissionsDesired.filter((desired) => permissions.has(desired));
  if (licences.length > 0) token.licences = licensedPids(resource);
  return { token };
}

/** Whether this identity may read what was fetched from `resource` in the name of the account `owner`. */
export function mayReadPersonal(identity: Identity, owner: string | undefined, resource: Resource): boolean {
  return (
    owner !== undefined &&
    identity.user?.account === owner &&
    mayActAt(identity, resource.endpoint, licencesFor(resource))
  );
}

/** Why the owner of kept or saved hits does not get them at present, if so. They come back with a renewal. */
export function whyWithheld(identity: Identity, resource: Resource): TokenDecision | undefined {
  const lock = lockAmong(identity, licencesFor(resource));
  return lock && lockedOut(identity, lock);
}
