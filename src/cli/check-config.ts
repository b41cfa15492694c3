import { existsSync } from 'node:fs';
import { readBytes, readCertificates } from '../config/files.js';
import type { Config, MetadataSourceConfig } from '../config/schema.js';
import { messageOf, SetupError } from '../errors.js';
import { readMetadata } from '../identity/federation/read-metadata.js';
import { NO_VALID_UNTIL_WARNING } from '../identity/federation/source.js';
import { registrationProblems } from '../identity/saml/registration.js';
import { generatedSamlKeyFile, readSamlKey, SAML_KEY_BITS } from '../identity/saml/service.js';
import { requireFrontend } from '../routes/pages/official-frontend.js';
import { readKeys } from '../tokens/key-file.js';
import { checkDatabase, checkFolders, checkListeners, rehearseStart } from './check-start.js';

/** Gives warnings, and throws what would stop the service or its logins. */
type Check = (config: Config) => string[] | Promise<string[]>;

const when = (condition: unknown, warning: string): string[] => (condition ? [warning] : []);

const settings: Check = ({
  publicUrl,
  listen,
  endpoints,
  registry,
  trustedProxies,
  login,
  administrators,
  resourceServers,
  network,
}) => {
  const isHttps = /^https:/i.test(publicUrl);
  const isLocal = ['127.0.0.1', 'localhost', '[::1]'].includes(new URL(publicUrl).hostname);
  const offersLogin = login.saml ?? login.shibboleth;
  return [
    ...when(!isHttps && !isLocal, 'publicUrl is not https, so login cookies travel in the clear.'),
    ...when(
      !isHttps &&
        isLocal &&
        trustedProxies.length === 0 &&
        Number(new URL(publicUrl).port || 80) !== listen.port,
      `publicUrl has another port than listen.port, which is ${listen.port}. Unless a proxy is in between, make them the same.`,
    ),
    ...when(
      isHttps && trustedProxies.length === 0,
      'trustedProxies is empty, so behind a proxy all anonymous users share one rate limit.',
    ),
    ...when(
      trustedProxies.some((proxy) => proxy.endsWith('/0')),
      'trustedProxies believes every address, so a caller can choose their own and escape the rate limits. Name your proxies.',
    ),
    ...when(
      !network.proxy && (process.env.HTTPS_PROXY ?? process.env.https_proxy),
      'HTTPS_PROXY is set, but is not used. To use it, write network: { proxy: "${HTTPS_PROXY}" }.',
    ),
    ...when(
      endpoints.length === 0 && !registry,
      'There is neither a registry nor any endpoint, so there is nothing to search.',
    ),
    ...endpoints.flatMap(({ url, enabled }) =>
      when(enabled && /^http:/i.test(url), `${url} is not https, so it never gets a token.`),
    ),
    ...when(
      !offersLogin,
      `There is no login, so restricted resources stay closed${administrators.length > 0 ? ', and nobody can administer' : ''}.`,
    ),
    ...when(
      login.shibboleth?.metadata.length === 0,
      "login.shibboleth.metadata is empty, so a mail address can imitate another provider's user. List the SP's metadata there.",
    ),
    ...when(
      login.saml?.metadata.every(({ mdq }) => mdq) && !login.saml.discoveryUrl,
      'MDQ lists no providers to choose from. Set login.saml.discoveryUrl.',
    ),
    ...resourceServers.flatMap(({ id, endpoint }) =>
      when(
        endpoint && !registry && !endpoints.some(({ url }) => url === endpoint),
        `The endpoint of the resource server ${id} is not exactly one of endpoints.`,
      ),
    ),
  ];
};

const files: Check = async ({ network, frontend, keysDirectory }) => {
  await Promise.all(network.certificateAuthorities.map(readCertificates));
  if (frontend.directory) requireFrontend(frontend.directory);
  const keys = await readKeys(keysDirectory);
  return when(
    keys.length === 0,
    `${keysDirectory} has no signing key. The first start makes one; to keep an old one, run "keys import" first.`,
  );
};

const CLARIN_PROVIDER = 'https://idm.clarin.eu';

function sha1Advice({ saml }: Config['login']): string[] {
  return when(
    saml && !saml.allowSha1.includes(CLARIN_PROVIDER),
    `CLARIN's own identity provider signs with SHA-1, so nobody with a CLARIN account can log in. Add ${CLARIN_PROVIDER} to login.saml.allowSha1.`,
  );
}

async function checkSource(
  login: Config['login'],
  { file, url, mdq, certificate }: MetadataSourceConfig,
): Promise<string[]> {
  const keys =
    certificate === undefined
      ? undefined
      : (await readCertificates(certificate)).map(({ publicKey }) => publicKey);
  if (!file) return /(^|\.)clarin\.eu$/.test(new URL(url ?? mdq ?? '').hostname) ? sha1Advice(login) : [];
  await readBytes(file);
  const { providers, skipped, validUntil } = await readMetadata({ file, keys, now: Date.now() }).catch(
    (error: unknown) => {
      throw new SetupError(`The metadata in ${file} cannot be used: ${messageOf(error)}.`);
    },
  );
  if (providers.length === 0)
    throw new SetupError(`${file} holds no usable identity provider. ${skipped.join('; ')}`);
  return [
    ...(providers.some(({ entityID }) => entityID === CLARIN_PROVIDER) ? sha1Advice(login) : []),
    ...when(keys && validUntil === undefined, `${file}: ${NO_VALID_UNTIL_WARNING}`),
    ...skipped.slice(0, 10).map((reason) => `${file} has a provider that is left out. ${reason}.`),
    ...providers
      .slice(0, providers.length > 10 ? 0 : 10)
      .flatMap(({ entityID, scopes }) =>
        when(
          scopes.length === 0,
          `${entityID} has no shibmd:Scope in ${file}, so its principal names are dropped.`,
        ),
      ),
  ];
}

const metadata: Check = async ({ login }) => {
  const sources = (login.saml ?? login.shibboleth)?.metadata ?? [];
  return [...new Set((await Promise.all(sources.map((source) => checkSource(login, source)))).flat())];
};

const ourMetadata: Check = async (config) => {
  const { saml } = config.login;
  if (!saml) return [];
  const generated = generatedSamlKeyFile(config);
  const pairs =
    saml.keys.length === 0 && existsSync(generated)
      ? [{ key: generated, certificate: generated, decryptOnly: false }]
      : saml.keys;
  const published = (await Promise.all(pairs.map(readSamlKey))).filter(
    (_key, index) => !pairs[index]?.decryptOnly,
  );
  const sizes = published.map(
    ({ certificate }) => certificate.publicKey.asymmetricKeyDetails?.modulusLength ?? 0,
  );
  const missing = [...registrationProblems(config.publicUrl, saml, published)];
  return [
    ...when(
      missing.length > 0,
      `To join CLARIN's federation, our SAML metadata still needs:\n  ${missing.join('\n  ')}`,
    ),
    ...when(
      sizes.some((bits) => bits < SAML_KEY_BITS),
      `CLARIN's federation wants a key of ${SAML_KEY_BITS} bits or more in login.saml.keys.`,
    ),
  ];
};

export async function checkConfig(config: Config): Promise<void> {
  const errors: string[] = [];
  for (const check of [settings, files, checkFolders, checkDatabase, checkListeners, metadata, ourMetadata]) {
    try {
      for (const warning of await check(config)) console.log(`Note: ${warning}`);
    } catch (error) {
      errors.push(messageOf(error));
    }
  }
  if (errors.length > 0) throw new SetupError(errors.join('\n'));
  await rehearseStart(config);
  console.log(`The configuration is valid. Tokens will have the issuer ${config.publicUrl}`);
}
