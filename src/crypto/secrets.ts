import { createHash, createHmac, hkdfSync, randomBytes, timingSafeEqual } from 'node:crypto';
import { join } from 'node:path';
import { readOrCreate } from '../config/files.js';
import { SetupError } from '../errors.js';

export function randomSecret(bytes = 32): string {
  return randomBytes(bytes).toString('base64url');
}

/** A SHA-256 digest of a list of values, which no other list shares. */
export function fingerprint(...values: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(values)).digest('base64url');
}

export function sameSecret(given: string, expected: string): boolean {
  return timingSafeEqual(Buffer.from(fingerprint(given)), Buffer.from(fingerprint(expected)));
}

/** Gives a 256-bit key for one purpose, from the server's secret and a salt. */
export type DeriveKey = (purpose: string, salt: string) => Uint8Array;

export const serverSecretFileIn = (keysDirectory: string): string => join(keysDirectory, 'server-secret');

export async function loadServerSecret(keysDirectory: string): Promise<DeriveKey> {
  const file = serverSecretFileIn(keysDirectory);
  const secret = (await readOrCreate(file, () => `${randomSecret()}\n`)).trim();
  if (!/^\S{32,}$/.test(secret)) {
    throw new SetupError(`${file} is damaged. Restore it, or delete it, which ends every login session.`);
  }
  return (purpose, salt) => new Uint8Array(hkdfSync('sha256', secret, salt, purpose, 32));
}

/** Returns a function that names a caller alike on every node, in a way that only the server's secret can undo. */
export function pseudonyms(deriveKey: DeriveKey): (caller: string) => string {
  const key = deriveKey('caller', '');
  return (caller) => createHmac('sha256', key).update(caller).digest('base64url').slice(0, 16);
}
