import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildAggregator, type Aggregator } from '../app.js';
import type { LicenceSettings } from '../catalogue/model.js';
import { parseConfig } from '../config/load.js';
import { siteOf } from '../config/site.js';
import { selfSignedCertificate } from '../crypto/certificate.js';
import { generateRsaKey, privatePem } from '../crypto/rsa.js';
import { randomSecret } from '../crypto/secrets.js';
import { anonymous, bareUser } from '../identity/identity.js';
import { createLog } from '../log/log.js';
import type { BuildOptions } from '../parts.js';
import { CENTRES, INTERVIEWS, LETTERS, TRIALS } from './corpora.js';
import { startEndpoint } from './endpoint.js';
import { startGuardedEndpoint } from './guarded-endpoint.js';
import { largeFederation } from './large-federation.js';
import { DEMO_SCOPE, demoProviderRoutes, LOGIN_PATH, OWL } from './provider-routes.js';
import { providerMetadata } from './saml.js';

export interface Demo extends Aggregator {
  /**
   * The path of the configuration file. It is in a temporary folder with all the demo's keys, which is deleted when
   * the demo closes.
   */
  configFile: string;
}

const LICENCES: Record<string, LicenceSettings> = {
  [LETTERS]: { wordsPerHit: 12, hitsPerDay: 500 },
  [TRIALS]: {
    admission: 'approve',
    terms:
      'Use the transcripts for research and teaching alone.\nQuote no more than you need, and name no witness.',
    contact: `The Demo Archive's reading room, ${OWL}`,
    days: 365,
    wordsPerHit: 50,
  },
};

async function keyPair(host: string): Promise<{ key: string; cert: string }> {
  const key = await generateRsaKey();
  return { key: privatePem(key), cert: await selfSignedCertificate(key, host, 365) };
}

/**
 * Builds the real service with an identity provider and four endpoints of its own, or with `large` sixty. `settings` are added to its
 * configuration.
 */
export async function buildDemo(
  publicUrl: string,
  settings: object = {},
  { large, ...options }: BuildOptions & { large?: boolean } = {},
): Promise<Demo> {
  const [tls, signing] = await Promise.all([keyPair('127.0.0.1'), keyPair(DEMO_SCOPE)]);
  const provider = {
    entityID: `https://login.${DEMO_SCOPE}/idp`,
    name: 'Demo University',
    scope: DEMO_SCOPE,
    loginUrl: siteOf(publicUrl).url(LOGIN_PATH),
    ...signing,
  };
  const archive = { id: 'demo-archive', secret: randomSecret() };
  const setup = { tls, issuer: publicUrl, aggregator: { aggregatorUrl: publicUrl, ...archive } };
  const directory = await mkdtemp(join(tmpdir(), 'fcs-demo-'));
  const tlsFile = join(directory, 'tls.pem');
  await writeFile(tlsFile, tls.cert);
  const guardLog = createLog('warn', options.logTo ?? process.stdout);
  const endpoints = await Promise.all(
    (large ? largeFederation() : Object.values(CENTRES)).map(async (centre) => ({
      centre,
      ...(await (centre.isGuarded
        ? startGuardedEndpoint(centre, setup, tlsFile, guardLog)
        : startEndpoint(centre, setup))),
    })),
  );

  const cleanUp = async (): Promise<void> => {
    for (const endpoint of endpoints) endpoint.close();
    await rm(directory, { recursive: true, force: true });
  };
  const configFile = join(directory, 'demo.json');
  const text = JSON.stringify({
    publicUrl,
    logLevel: 'warn',
    network: { certificateAuthorities: ['tls.pem'] },
    endpoints: endpoints.map(({ url, centre }) => ({
      url,
      institution: centre.name,
      owners: centre === CENTRES.archive ? [OWL] : [],
    })),
    login: { saml: { metadata: [{ file: 'provider.xml' }] } },
    resourceServers: [
      { ...archive, endpoint: endpoints.find(({ centre }) => centre === CENTRES.archive)?.url },
    ],
    administrators: [OWL],
    ...settings,
  });

  try {
    await writeFile(join(directory, 'provider.xml'), providerMetadata(provider));
    await writeFile(configFile, text);
    const aggregator = await buildAggregator(parseConfig(text, configFile), options);
    const { app, parts } = aggregator;
    await app.register((scope: typeof app) => Promise.resolve(demoProviderRoutes(scope, parts, provider)), {
      prefix: parts.site.prefix,
    });

    const owl = { ...anonymous(OWL), user: bareUser(OWL) };
    // Registers Demo Owl as the owner of the interviews. A real centre would use POST /pdp/PID with the owner's token.
    if (!large)
      await parts.decisions.register(
        { ...owl, scopes: ['write'] },
        { server: archive.id, id: INTERVIEWS },
        { public: false, ownStorage: true },
      );
    await Promise.all([parts.federation.refresh(), parts.scanner.tick().then(() => parts.scanner.idle())]);
    for (const { id, pid } of parts.catalogue.snapshot.resources.values())
      if (LICENCES[pid]) await parts.licences.set(owl, id, LICENCES[pid], parts.log);
    return { app, parts, configFile, close: (drainMs) => aggregator.close(drainMs).finally(cleanUp) };
  } catch (error) {
    await cleanUp();
    throw error;
  }
}
