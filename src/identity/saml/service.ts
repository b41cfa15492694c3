import type { X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { parseRsaKey, readCertificates, readOrCreate, readText } from '../../config/files.js';
import type { Config, SamlConfig } from '../../config/schema.js';
import { siteOf } from '../../config/site.js';
import { selfSignedCertificate } from '../../crypto/certificate.js';
import { generateRsaKey, privatePem } from '../../crypto/rsa.js';
import { SetupError } from '../../errors.js';

export interface SamlKey {
  /** PEM. */
  privateKey: string;
  certificate: X509Certificate;
}

/** This aggregator as a SAML service provider. */
export interface Service {
  entityID: string;
  acsUrl: string;
  loginUrl: string;
  /** The keys that our metadata publishes. The first signs, and all decrypt. */
  keys: [SamlKey, ...SamlKey[]];
  /** No longer published, but providers may still encrypt to them. */
  retiredKeys: SamlKey[];
}

/** The key size that CLARIN's federation asks for. */
export const SAML_KEY_BITS = 3072;
const CERTIFICATE_DAYS = 3650;

export async function readSamlKey(files: { key: string; certificate: string }): Promise<SamlKey> {
  const key = parseRsaKey(await readText(files.key), files.key);
  const [certificate] = await readCertificates(files.certificate);
  if (!certificate.checkPrivateKey(key)) {
    throw new SetupError(`The certificate in ${files.certificate} is not for the key in ${files.key}.`);
  }
  return { privateKey: privatePem(key), certificate };
}

export function generatedSamlKeyFile(config: Config): string {
  return join(config.keysDirectory, 'saml.pem');
}

async function generatedKey(config: Config): Promise<SamlKey> {
  const file = generatedSamlKeyFile(config);
  await readOrCreate(file, async () => {
    const key = await generateRsaKey(SAML_KEY_BITS);
    return (
      privatePem(key) +
      (await selfSignedCertificate(key, new URL(config.publicUrl).hostname, CERTIFICATE_DAYS))
    );
  });
  return readSamlKey({ key: file, certificate: file });
}

export async function loadService(config: Config, saml: SamlConfig): Promise<Service> {
  const site = siteOf(config.publicUrl);
  const [first, ...others] = await Promise.all(
    saml.keys.filter(({ decryptOnly }) => !decryptOnly).map(readSamlKey),
  );
  return {
    entityID: saml.entityID ?? site.url('/saml/metadata'),
    acsUrl: site.url(saml.acsPath),
    loginUrl: site.url('/login'),
    keys: [first ?? (await generatedKey(config)), ...others],
    retiredKeys: await Promise.all(saml.keys.filter(({ decryptOnly }) => decryptOnly).map(readSamlKey)),
  };
}
