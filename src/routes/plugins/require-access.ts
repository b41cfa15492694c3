import { HttpError } from '../../errors.js';
import { userOf, type Identity } from '../../identity/identity.js';
import { ownerID } from '../../permissions/groups.js';
import type { Access } from '../route.js';

export function invalidToken(): HttpError {
  const message = 'The token is not valid here: it is unknown, has expired or was revoked.';
  return new HttpError(401, 'invalid_token', message, { 'www-authenticate': 'Bearer error="invalid_token"' });
}

/** The one place where a route's access rule is checked. */
export function requireAccess(identity: Identity, { who, userID, scope, permission }: Access): void {
  if (who === 'user' || who === 'session') userOf(identity);
  if (who === 'session' && identity.credential !== 'session') {
    throw new HttpError(403, 'session_required', 'Only a login session can do this, not a token.');
  }
  if (permission && !identity.permissions.has(permission)) {
    throw new HttpError(403, 'permission_missing', `This needs the permission ${permission}.`);
  }
  if (scope && !identity.scopes.includes(scope)) {
    const challenge = `Bearer error="insufficient_scope", scope="${scope}"`;
    throw new HttpError(403, 'insufficient_scope', `The token lacks the scope ${scope}.`, {
      'www-authenticate': challenge,
    });
  }
  if (userID && !identity.user?.userID) {
    throw new HttpError(
      403,
      'identifier_missing',
      'This needs a userID, and your institution released no identifier.',
    );
  }
  if (userID === 'vouched') ownerID(identity.user);
}
