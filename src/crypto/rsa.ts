import { generateKeyPair, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';

export async function generateRsaKey(modulusLength = 2048): Promise<KeyObject> {
  return (await promisify(generateKeyPair)('rsa', { modulusLength })).privateKey;
}

export function privatePem(key: KeyObject): string {
  return String(key.export({ type: 'pkcs8', format: 'pem' }));
}
