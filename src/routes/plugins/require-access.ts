import type { FastifyRequest } from 'fastify';
import { fingerprint } from '../../crypto/secrets.js';
import { HttpError } from '../../errors.js';
import { userOf, type Identity, type User } from '../../identity/identity.js';
import { ownerID } from '../../permissions/groups.js';
import type { Access } from '../route.js';

export function invalidToken(): HttpError {
  const message = 'The token is not valid here: it is unknown, has expired or was revoked.';
  return new HttpError(401, 'invalid_token', message, { 'www-authenticate': 'Bearer error="invalid_token"' });
}

/** What a page's forms carry as `shownTo`. */
export const loginMark = ({ account }: User): string => fingerprint('shown to', account).slice(0, 16);

/** Refuses a form that was shown to another account, as in a tab that stayed open while someone else logged in. */
export function requireSameLogin({ identity: { user }, query, body }: FastifyRequest): void {
  const [inQuery, inBody] = [query, body].map(
    (values) => (values as { shownTo?: unknown } | undefined)?.shownTo,
  );
  const shownTo = inBody ?? inQuery;
  if (!user || shownTo === undefined || shownTo === loginMark(user)) return;
  throw new HttpError(
    409,
    'other_login',
    'Nothing was done: that page was shown to another login than the one you have now. Open it again.',
  );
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
