import { createPublicKey, webcrypto, type KeyObject } from 'node:crypto';
import { isIP } from 'node:net';
import { DAY_MS } from '../units.js';

const ALGORITHM = { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' };

/** A self-signed certificate in PEM for an RSA key, naming one host or address. */
export async function selfSignedCertificate(key: KeyObject, host: string, days: number): Promise<string> {
  // Loaded on demand, since most starts find their certificate on disk.
  await import('reflect-metadata');
  const x509 = await import('@peculiar/x509');
  const { subtle } = webcrypto;
  const spki = createPublicKey(key).export({ type: 'spki', format: 'der' });
  const pkcs8 = key.export({ type: 'pkcs8', format: 'der' });
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: [{ CN: [host.slice(0, 64)] }],
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + days * DAY_MS),
    signingAlgorithm: ALGORITHM,
    keys: {
      publicKey: await subtle.importKey('spki', spki, ALGORITHM, true, ['verify']),
      privateKey: await subtle.importKey('pkcs8', pkcs8, ALGORITHM, false, ['sign']),
    },
    extensions: [
      new x509.SubjectAlternativeNameExtension([{ type: isIP(host) ? 'ip' : 'dns', value: host }]),
    ],
  });
  return `${certificate.toString('pem')}\n`;
}
