import { createDecipheriv, privateDecrypt } from 'node:crypto';
import oaep from 'xml-encryption/lib/oaep.js';
import { decodeText } from '../../xml/decode.js';
import { attribute, child, children, childText, type XmlElement } from '../../xml/read.js';
import {
  CIPHERS,
  DIGESTS,
  KEY_TRANSPORTS,
  OAEP_MASKS,
  RefusedAlgorithmError,
  type Cipher,
} from '../algorithms.js';
import { withoutDeclaration } from './bounded-xml.js';

/** The number of encrypted keys is limited because each costs an RSA operation for each of our keys. */
const MAX_ENCRYPTED_KEYS = 4;
const BLOCK_BYTES = 16;
const GCM_IV_BYTES = 12;
const GCM_TAG_BYTES = 16;

const cipherValueOf = (element: XmlElement | undefined): string =>
  childText(child(element, 'CipherData'), 'CipherValue') ?? '';

/**
 * The hash that `method` names, or SHA-1 if there is no `method`. SHA-1 is safe here, because nothing is signed with
 * it.
 */
function hashOf(algorithms: Map<string, string>, method: XmlElement | undefined): string {
  const algorithm = attribute(method, 'Algorithm') ?? '';
  const hash = method ? algorithms.get(algorithm) : 'sha1';
  if (!hash) throw new RefusedAlgorithmError('encryption', algorithm);
  return hash;
}

function wrappingOf(encryptedKey: XmlElement): { oaepHash: string; mgf1Hash: string } {
  const method = child(encryptedKey, 'EncryptionMethod');
  const transport = attribute(method, 'Algorithm') ?? '';
  if (!KEY_TRANSPORTS.includes(transport)) throw new RefusedAlgorithmError('encryption', transport);
  const oaepHash = hashOf(DIGESTS, child(method, 'DigestMethod'));
  return {
    oaepHash,
    mgf1Hash: hashOf(OAEP_MASKS, transport.endsWith('mgf1p') ? undefined : child(method, 'MGF')),
  };
}

/** Decrypts a content key with RSA-OAEP (XML Encryption 1.1, 5.5.2). */
function unwrap(encryptedKey: XmlElement, key: string): Buffer {
  const method = child(encryptedKey, 'EncryptionMethod');
  const { oaepHash, mgf1Hash } = wrappingOf(encryptedKey);
  const oaepLabel = Buffer.from(childText(method, 'OAEPparams') ?? '', 'base64');
  const wrapped = Buffer.from(cipherValueOf(encryptedKey), 'base64');
  // Node cannot use different hashes for the mask and the digest, so a library handles that case.
  return oaepHash === mgf1Hash
    ? privateDecrypt({ key, oaepHash, oaepLabel }, wrapped)
    : oaep.privateDecryptOaep(key, wrapped, { oaepHash, mgf1Hash, oaepLabel });
}

/** Providers put the wrapped key inside the data or beside it, and may wrap it for several recipients. */
function encryptedKeysOf(encrypted: XmlElement): XmlElement[] {
  const inside = children(child(child(encrypted, 'EncryptedData'), 'KeyInfo'), 'EncryptedKey');
  return [...inside, ...children(encrypted, 'EncryptedKey')].slice(0, MAX_ENCRYPTED_KEYS);
}

/** Gives the cipher, or throws if it or every key's wrapping is refused. It decrypts nothing, so it gives nothing away. */
export function requireAlgorithms(encrypted: XmlElement): Cipher {
  const algorithm =
    attribute(child(child(encrypted, 'EncryptedData'), 'EncryptionMethod'), 'Algorithm') ?? '';
  const cipher = CIPHERS.get(algorithm);
  if (!cipher) throw new RefusedAlgorithmError('encryption', algorithm);
  let failure: unknown = new Error('it has no EncryptedKey');
  for (const encryptedKey of encryptedKeysOf(encrypted)) {
    try {
      wrappingOf(encryptedKey);
      return cipher;
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

function contentKey(encrypted: XmlElement, privateKeys: string[]): Buffer {
  let failure: unknown;
  for (const encryptedKey of encryptedKeysOf(encrypted)) {
    for (const privateKey of privateKeys) {
      try {
        return unwrap(encryptedKey, privateKey);
      } catch (error) {
        if (!(failure instanceof RefusedAlgorithmError)) failure = error;
      }
    }
  }
  throw failure;
}

/** XML Encryption 1.1, 5.2: the IV comes first. In CBC's padding only the last byte matters, which is its length. */
function decipher({ mode, bits }: Cipher, key: Buffer, bytes: Buffer): Buffer {
  if (mode === 'gcm') {
    const options = { authTagLength: GCM_TAG_BYTES };
    const gcm = createDecipheriv(`aes-${bits}-gcm`, key, bytes.subarray(0, GCM_IV_BYTES), options);
    gcm.setAuthTag(bytes.subarray(-GCM_TAG_BYTES));
    return Buffer.concat([gcm.update(bytes.subarray(GCM_IV_BYTES, -GCM_TAG_BYTES)), gcm.final()]);
  }
  const cbc = createDecipheriv(`aes-${bits}-cbc`, key, bytes.subarray(0, BLOCK_BYTES)).setAutoPadding(false);
  const padded = Buffer.concat([cbc.update(bytes.subarray(BLOCK_BYTES)), cbc.final()]);
  const padding = padded.at(-1) ?? 0;
  if (padding < 1 || padding > BLOCK_BYTES) throw new Error('its padding is wrong');
  return padded.subarray(0, -padding);
}

/** Decrypts an `EncryptedAssertion`, `EncryptedID` or `EncryptedAttribute`, and returns the XML inside. */
export function decrypt(encrypted: XmlElement, privateKeys: string[]): string {
  const data = child(encrypted, 'EncryptedData');
  const plain = decipher(
    requireAlgorithms(encrypted),
    contentKey(encrypted, privateKeys),
    Buffer.from(cipherValueOf(data), 'base64'),
  );
  return withoutDeclaration(decodeText(plain).text);
}
