import { createHmac } from 'node:crypto';
import type { DeriveKey } from '../crypto/secrets.js';
import { comparableUserID, vouchedUserID, type User } from '../identity/identity.js';

/** Gives a keyed hash that stands for a person, and is the same for each account that they make. */
export type PersonOf = (user: User) => string;

export function persons(deriveKey: DeriveKey): PersonOf {
  const key = deriveKey('licence use', '');
  return (user) => {
    // Any provider can assert any mail address, so such a userID counts with its provider, and stands for nobody else.
    const name = vouchedUserID(user) ?? JSON.stringify([user.provider, comparableUserID(user.userID ?? '')]);
    return createHmac('sha256', key).update(name).digest('base64url');
  };
}
