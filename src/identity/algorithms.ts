import type { KeyObject } from 'node:crypto';

// The algorithms of XML Signature and XML Encryption that we accept, by their URIs. Each table lists the best first.

const DSIG = 'http://www.w3.org/2000/09/xmldsig#';
const DSIG_MORE = 'http://www.w3.org/2001/04/xmldsig-more#';
const ENC = 'http://www.w3.org/2001/04/xmlenc#';
const ENC_11 = 'http://www.w3.org/2009/xmlenc11#';

/** Maps each digest's URI to Node's name for the hash. */
export const DIGESTS = new Map([
  [`${ENC}sha256`, 'sha256'],
  [`${DSIG_MORE}sha384`, 'sha384'],
  [`${ENC}sha512`, 'sha512'],
  [`${DSIG_MORE}sha224`, 'sha224'],
  [`${DSIG}sha1`, 'sha1'],
]);

export const SIGNATURES = new Map(
  [...DIGESTS.values()].flatMap((hash): [string, { hash: string; keyType: string }][] => [
    [`${hash === 'sha1' ? DSIG : DSIG_MORE}rsa-${hash}`, { hash, keyType: 'rsa' }],
    [`${DSIG_MORE}ecdsa-${hash}`, { hash, keyType: 'ec' }],
  ]),
);

export const MIN_RSA_BITS = 2048;

export const isShortKey = ({ asymmetricKeyDetails }: KeyObject): boolean =>
  (asymmetricKeyDetails?.modulusLength ?? Infinity) < MIN_RSA_BITS;

export interface Cipher {
  mode: 'gcm' | 'cbc';
  bits: 128 | 192 | 256;
}

/** The block ciphers. Triple DES is left out because its blocks are too short. */
export const CIPHERS = new Map<string, Cipher>(
  (['gcm', 'cbc'] as const).flatMap((mode) =>
    ([256, 192, 128] as const).map(
      (bits) => [`${mode === 'gcm' ? ENC_11 : ENC}aes${bits}-${mode}`, { mode, bits }] as const,
    ),
  ),
);

/** RSA 1.5 is left out, since it is open to padding attacks on our key. */
export const KEY_TRANSPORTS = [`${ENC}rsa-oaep-mgf1p`, `${ENC_11}rsa-oaep`];

/** Maps each mask generation function of RSA-OAEP to its hash. */
export const OAEP_MASKS = new Map([...DIGESTS.values()].map((hash) => [`${ENC_11}mgf1${hash}`, hash]));

/** A signature or ciphertext uses an algorithm that we do not accept. */
export class RefusedAlgorithmError extends Error {
  constructor(
    readonly use: 'signature' | 'encryption',
    readonly algorithm: string,
  ) {
    super(`its ${use} uses ${algorithm.slice(0, 100) || 'an unnamed algorithm'}, which is not allowed`);
  }
}
