import type { Endpoint, Resource } from '../catalogue/model.js';
import type { Identity } from '../identity/identity.js';
import type { TokenContent } from './endpoint-tokens.js';

/** The reasons why a restricted resource cannot be searched, each with its message for the user. */
export const ACCESS_PROBLEMS = {
  'login-required': 'Log in to search this resource.',
  'identifier-missing': 'This resource needs a personal identifier, and your institution released none.',
  'not-admitted': 'This centre has not admitted you to this resource. Ask the centre for access.',
  'endpoint-not-https': 'This endpoint is not on https, so your login cannot be proved to it.',
  'restriction-unknown': 'This resource has a restriction that the aggregator does not know how to meet.',
  'delegation-refused': 'This endpoint takes only searches from a login session, not from tokens.',
  'permission-missing': 'You lack a permission that this endpoint requires.',
  'token-refused': "The endpoint refused the aggregator's proof of your login. Tell the operator.",
};

export type AccessProblem = keyof typeof ACCESS_PROBLEMS;

export interface TokenDecision {
  /** The content of the request's token, if it gets one. */
  token?: TokenContent;
  /** Why the request to a restricted resource is sent without a token, or not sent at all. */
  problem?: AccessProblem;
  /** The required permissions that the caller lacks. If there are any, the request is not sent. */
  missingPermissions?: string[];
}

function mayActAt(identity: Identity, endpoint: Endpoint): boolean {
  return identity.credential === 'session' || endpoint.delegatedAccess;
}

/** The one place that decides whether a request gets a token, and what the token says. */
export function decideToken(identity: Identity, { restriction, endpoint }: Resource): TokenDecision {
  const { user, permissions } = identity;
  const { url, permissionsRequired, permissionsDesired } = endpoint;
  const missingPermissions = permissionsRequired.filter((permission) => !permissions.has(permission));
  if (missingPermissions.length > 0)
    return { problem: user ? 'permission-missing' : 'login-required', missingPermissions };
  if (permissionsRequired.length > 0 && !mayActAt(identity, endpoint)) {
    return { problem: 'delegation-refused', missingPermissions: permissionsRequired };
  }

  if (restriction === 'none') return {};
  if (restriction === 'unknown') return { problem: 'restriction-unknown' };
  if (!/^https:/i.test(url)) return { problem: 'endpoint-not-https' };
  if (!user) return { problem: 'login-required' };
  if (!mayActAt(identity, endpoint)) return { problem: 'delegation-refused' };

  const token: TokenContent = { audience: url };
  if (restriction === 'personalIdentifier') {
    if (!user.userID) return { problem: 'identifier-missing' };
    token.subject = { userID: user.userID, account: user.account };
  }
  if (permissionsDesired.length > 0)
    token.permissions = permissionsDesired.filter((desired) => permissions.has(desired));
  return { token };
}

/** Whether this identity may read what was fetched from `endpoint` in the name of the account `owner`. */
export function mayReadPersonal(identity: Identity, owner: string | undefined, endpoint: Endpoint): boolean {
  return owner !== undefined && identity.user?.account === owner && mayActAt(identity, endpoint);
}
