import { createPublicKey, type KeyObject } from 'node:crypto';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { calculateJwkThumbprint, type JWK } from 'jose';
import Type from 'typebox';
import Value from 'typebox/value';
import { tryLock } from '../config/file-lock.js';
import { parseRsaKey, readTextIfPresent, writeAtomically } from '../config/files.js';
import { privatePem } from '../crypto/rsa.js';
import { messageOf, SetupError } from '../errors.js';

export interface SigningKey {
  /** The thumbprint of RFC 7638. */
  kid: string;
  createdAt: string;
  privateKey: KeyObject;
  publicKey: KeyObject;
  jwk: JWK;
}

/** The active key, then those not yet retired, newest first. */
export type SigningKeys = [SigningKey, ...SigningKey[]];

/** All keys are in one file, so that a change is one atomic rename. */
const KeyFile = Type.Object({
  version: Type.Literal(1),
  keys: Type.Array(Type.Object({ kid: Type.String(), createdAt: Type.String(), privateKey: Type.String() }), {
    minItems: 1,
  }),
});

const TEMPORARY = /^signing-keys\.json\..*\.tmp$/;

export function keyFileIn(keysDirectory: string): string {
  return join(keysDirectory, 'signing-keys.json');
}

export async function toSigningKey(
  privateKey: KeyObject,
  createdAt = new Date().toISOString(),
): Promise<SigningKey> {
  const publicKey = createPublicKey(privateKey);
  const { kty, n, e } = publicKey.export({ format: 'jwk' });
  const kid = await calculateJwkThumbprint({ kty, n, e });
  return { kid, createdAt, privateKey, publicKey, jwk: { kty, n, e, kid, alg: 'RS256', use: 'sig' } };
}

export function formatKeys(keys: SigningKey[]): string {
  const entries = keys.map(({ kid, createdAt, privateKey }) => ({
    kid,
    createdAt,
    privateKey: privatePem(privateKey),
  }));
  return `${JSON.stringify({ version: 1, keys: entries }, null, 2)}\n`;
}

export async function parseKeys(text: string, file: string): Promise<SigningKeys> {
  const damaged = (why: string): SetupError =>
    new SetupError(
      `${file} is damaged: ${why}. Restore it from a backup; a new key would lock endpoints out.`,
    );
  let content: unknown;
  try {
    content = JSON.parse(text);
  } catch {
    throw damaged('it is not JSON');
  }
  if (!Value.Check(KeyFile, content)) throw damaged('it is no list of keys in format 1');
  const keys = content.keys.map(async ({ kid, createdAt, privateKey }) => {
    const key = await toSigningKey(parseRsaKey(privateKey, file), createdAt);
    if (key.kid !== kid) throw damaged(`the key ${kid} does not match its thumbprint`);
    return key;
  });
  return (await Promise.all(keys)) as SigningKeys;
}

/** The keys of a folder; none when it has no key file. */
export async function readKeys(keysDirectory: string): Promise<SigningKey[]> {
  const file = keyFileIn(keysDirectory);
  const text = await readTextIfPresent(file);
  return text === undefined ? [] : parseKeys(text, file);
}

/** Runs `work` while no other command changes the keys. It first deletes the temporary files of a crashed command. */
export async function withKeysLocked<T>(keysDirectory: string, work: () => Promise<T>): Promise<T> {
  await mkdir(keysDirectory, { recursive: true, mode: 0o700 }).catch((error: unknown) => {
    throw new SetupError(`Cannot make ${keysDirectory}: ${messageOf(error)}`);
  });
  const unlock = tryLock(`${keyFileIn(keysDirectory)}.lock`);
  if (!unlock) throw new SetupError('Another command is changing the keys. Try again when it has ended.');
  try {
    for (const name of await readdir(keysDirectory))
      if (TEMPORARY.test(name)) await rm(join(keysDirectory, name), { force: true });
    return await work();
  } finally {
    unlock();
  }
}

/**
 * Deletes what a crashed command left behind. Its temporary file contains private keys, which must not outlive their
 * retirement.
 */
export async function deleteLeftovers(keysDirectory: string): Promise<void> {
  const names = await readdir(keysDirectory);
  if (!names.some((name) => TEMPORARY.test(name) || name.endsWith('.json.lock'))) return;
  // Errors are ignored, because the folder may be read-only or another command may have the lock.
  await withKeysLocked(keysDirectory, () => Promise.resolve()).catch(() => undefined);
}

/** Rewrites the key file under a lock, so that two commands at once cannot lose a key. */
export function changeKeys(
  keysDirectory: string,
  change: (keys: SigningKey[]) => SigningKey[],
): Promise<void> {
  return withKeysLocked(keysDirectory, async () =>
    writeAtomically(keyFileIn(keysDirectory), formatKeys(change(await readKeys(keysDirectory)))),
  );
}
