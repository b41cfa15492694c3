import { createPrivateKey, randomUUID } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { buildAggregator } from '#src/app.js';
import { loadConfig } from '#src/config/load.js';
import { providerMetadata, signElement } from '#src/demo/saml.js';
import { reload } from '#src/reload.js';
import { formatKeys, toSigningKey } from '#src/tokens/key-file.js';
import { freePort, keyPair, MAIN, start, temporaryFolder, untilReady } from './basics.js';
import { Client } from './client.js';
import { replyChecker } from './openapi.js';

/** With `TEST_POSTGRES_URL`, the whole suite runs on PostgreSQL, each service in a schema of its own. */
export async function newDatabase(server = process.env.TEST_POSTGRES_URL) {
  if (!server) return join(temporaryFolder(), 'aggregator.db');
  const schema = `test_${randomUUID().replaceAll('-', '')}`;
  const client = new pg.Client(server);
  await client.connect();
  await client.query(`create schema ${schema}`);
  await client.end();
  return `${server}?options=${encodeURIComponent(`-c search_path=${schema}`)}`;
}

export async function identityProvider(name, more = {}) {
  const scope = `${name}.example`;
  return {
    entityID: `https://idp.${scope}/`,
    name: `University ${name}`,
    scope,
    loginUrl: `https://idp.${scope}/sso`,
    ...(await keyPair(`idp-${name}`)),
    ...more,
  };
}

export const principal = (name, scope = 'a.example') => ({ eduPersonPrincipalName: [`${name}@${scope}`] });

function merge(base, more) {
  const isMapping = (value) => value?.constructor === Object;
  const entries = Object.entries(more).map(([key, value]) => [
    key,
    isMapping(value) && isMapping(base[key]) ? merge(base[key], value) : value,
  ]);
  return { ...base, ...Object.fromEntries(entries) };
}

/** Writes a configuration and its files. Endpoints may be given as the objects that `startEndpoint` returns. */
export async function prepareService({ path = '/', files = {}, ...settings } = {}) {
  const folder = temporaryFolder();
  const port = await freePort();
  const providers = await Promise.all(['a', 'b'].map((name) => identityProvider(name)));
  const saml = await keyPair('service');
  mkdirSync(join(folder, 'keys'));
  const contents = {
    'keys/signing-keys.json': formatKeys([
      await toSigningKey(createPrivateKey((await keyPair('signing')).key)),
    ]),
    'keys/saml.pem': saml.key + saml.cert,
    'tls.pem': (await keyPair('tls')).cert,
    'providers.xml': `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">${providers.map((provider) => providerMetadata(provider).replace(/<\?.*\?>/, '')).join('')}</EntitiesDescriptor>`,
    ...files,
  };
  for (const [name, content] of Object.entries(contents)) writeFileSync(join(folder, name), content);

  const url = `http://127.0.0.1:${port}${path.replace(/\/?$/, '/')}`;
  const base = {
    publicUrl: `http://127.0.0.1:${port}${path}`,
    listen: { port },
    database: settings.database ?? (await newDatabase()),
    network: { certificateAuthorities: ['tls.pem'] },
    login: { saml: { metadata: [{ file: 'providers.xml' }] } },
  };
  const endpoints = settings.endpoints?.map((endpoint) =>
    endpoint.searches ? { url: endpoint.url } : endpoint,
  );
  const service = { url, folder, providers, file: join(folder, 'config.json'), settings: {} };
  service.configure = (more) =>
    writeFileSync(service.file, JSON.stringify((service.settings = merge(service.settings, more))));
  service.configure(merge(base, { ...settings, endpoints }));
  service.client = () => new Client(service);
  service.login = async (released, options) => {
    const client = new Client(service);
    const { status, text } = await client.tryLogin(
      typeof released === 'string' ? principal(released) : released,
      options,
    );
    if (status !== 303) throw new Error(`the login was refused: ${text}`);
    return client;
  };
  return service;
}

/** The real service in this process, with its log and a clock that can be put forward. Clients check its replies against OpenAPI. */
export async function startService(t, { ready = true, prepare, ...settings } = {}) {
  const service = await prepareService(settings);
  let ahead = 0;
  let aggregator;
  service.log = [];
  service.advance = (minutes) => (ahead += minutes * 60_000);
  /** For a test that puts the clock far forward: the provider's clock is then the service's. */
  service.loginAhead = (released) => {
    const shift = (xml) =>
      xml.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => new Date(Date.parse(time) + ahead).toISOString());
    return service.login(released, {
      make: async (xml) => signElement(shift(xml), 'Response', service.providers[0].key),
    });
  };
  service.stop = (drainMs) => aggregator?.close(drainMs);
  service.restart = async (more = {}, wait = true) => {
    await service.stop();
    service.configure(more);
    const config = await loadConfig(service.file);
    const logTo = { write: (line) => service.log.push(JSON.parse(line)) };
    aggregator = await buildAggregator(config, { now: () => Date.now() + ahead, logTo, prepare });
    service.parts = aggregator.parts;
    await aggregator.app.listen({ ...config.listen });
    service.checkReply = replyChecker(aggregator.app, new URL(service.url).pathname);
    if (wait) await Promise.all([service.parts.federation.refresh(), service.scan()]);
  };
  service.reload = (more = {}) => (
    service.configure(more),
    reload(service.parts, () => loadConfig(service.file))
  );
  service.scan = () => service.parts.scanner.tick().then(() => service.parts.scanner.idle());
  t.teardown(() => service.stop());
  await service.restart({}, ready);
  return service;
}

/** `fcs-aggregator serve` as a process of its own. */
export async function serve(t, service, options) {
  const node = start(t, process.execPath, [MAIN, 'serve', '--config', service.file], options);
  await untilReady(service.url).catch((cause) => Promise.reject(new Error(node.output, { cause })));
  return node;
}
