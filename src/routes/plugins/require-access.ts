import { Refusal } from '../../errors.js';
import type { Access } from '../route.js';
import type { Identity, User } from '../../identity/identity.js';
import { ownerID } from '../../permissions/groups.js';

export function invalidToken(): Refusal {
  const message = 'The token is not valid here: it is unknown, has expired or was revoked.';
  return new Refusal(401, 'invalid_token', message, { 'www-authenticate': 'Bearer error="invalid_token"' });
}

/** The user of a route whose access rule asks for one. */
export function userOf({ user, credential }: Identity): User {
  if (user) return user;
  if (credential !== 'none')
    throw new Refusal(403, 'user_required', 'Client credentials do not stand for a logged-in user.');
  throw new Refusal(401, 'login_required', 'Log in first.', { 'www-authenticate': 'Bearer' });
}

/** The one place where a route's access rule is checked. */
export function requireAccess(identity: Identity, { who, userID, scope, permission }: Access): void {
  if (who === 'user' || who === 'session') userOf(identity);
  if (who === 'session' && identity.credential !== 'session') {
    throw new Refusal(403, 'session_required', 'Only a login session can do this, not a token.');
  }
  if (permission && !identity.permissions.has(permission)) {
    throw new Refusal(403, 'permission_missing', `This needs the permission ${permission}.`);
  }
  if (scope && !identity.scopes.includes(scope)) {
    const challenge = `Bearer error="insufficient_scope", scope="${scope}"`;
    throw new Refusal(403, 'insufficient_scope', `The token lacks the scope ${scope}.`, {
      'www-authenticate': challenge,
    });
  }
  if (userID && !identity.user?.userID) {
    throw new Refusal(
      403,
      'identifier_missing',
      'This needs a userID, and your institution released no identifier.',
    );
  }
  if (userID === 'vouched') ownerID(identity.user);
}
