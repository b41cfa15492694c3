import { createPrivateKey } from 'node:crypto';
import { selfSignedCertificate } from '#src/crypto/certificate.js';
import { readOrCreate } from '#src/config/files.js';
import { keyPair, ROOT } from '../test/support/basics.js';

export const RESOURCES_PER_ENDPOINT = 10;
export const SLOTS = 4;

/** A fifth are restricted: one of each kind per endpoint. */
export const RESOURCES = Array.from({ length: RESOURCES_PER_ENDPOINT }, (_, index) => ({
  pid: `hdl:11022/0000-0000-000${index}`,
  restriction: ['authOnly', 'personalIdentifier'][index],
}));

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

export const addressOf = (index) => `127.0.1.${index + 1}`;

/** The tests' key, with a certificate for one loopback address. */
export async function tlsFor(address) {
  const pair = await keyPair('tls');
  if (address === '127.0.0.1') return pair;
  const make = () => selfSignedCertificate(createPrivateKey(pair.key), address, 3650);
  return { key: pair.key, cert: await readOrCreate(`${ROOT}.tap/keys/${address}.pem`, make) };
}

/** The certificates of these endpoints, as one PEM file. */
export async function authoritiesOf(urls) {
  const addresses = new Set(urls.map((url) => new URL(url).hostname));
  return (await Promise.all([...addresses].map(tlsFor))).map(({ cert }) => cert).join('');
}
