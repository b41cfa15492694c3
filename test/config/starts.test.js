import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { buildAggregator } from '#src/app.js';
import { checkConfig } from '#src/cli/check-config.js';
import { loadConfig } from '#src/config/load.js';
import { ConfigSchema } from '#src/config/schema.js';
import { SetupError } from '#src/errors.js';
import { SEEDED } from '../support/basics.js';
import { prepareService } from '../support/service.js';

// Every address is on loopback, where nothing listens on port 1.
const URLS = [
  'http://127.0.0.1:1',
  'HTTPS://127.0.0.1:1/a b/',
  'http://[::1]:1/ü/%',
  'http://127.0.0.1:1/:x/*',
  'http://u:p@127.0.0.1:1/?a#b',
  'http://127.0.0.1:1//',
];
const TEXTS = [
  'a',
  '*',
  '0.0.0.0/0',
  '::/0',
  '::ffff:10.0.0.0/104',
  '10.1',
  '10.0.0.0/33',
  'ü (',
  '__proto__',
  'sixteen-letters-or-more',
  '/healthz',
  '/saml/metadata',
  'a@b.example',
  'Content-Length',
  'a\nb',
];
const FILES = ['providers.xml', 'tls.pem', 'keys', 'keys/saml.pem', 'tls.pem/below', 'new/folder'];

/** Values at the edges of what a field's own schema lets through. */
function valuesOf(field, key) {
  if (key === 'host') return ['127.0.0.1', 'localhost', '192.0.2.1'];
  if (key === 'port') return [0];
  if (field.enum) return field.enum;
  if (field.type === 'boolean') return [true, false];
  if (field.type !== 'string') return [field.minimum, field.maximum];
  if (field.isPath || key === 'database') return FILES;
  return [...URLS, ...TEXTS].filter((text) => new RegExp(field.pattern ?? '').test(text));
}

/** For each key, small configurations that set it and whatever it requires. */
function settingsOf(field, key) {
  if (field.items) return settingsOf(field.items, key).map((value) => [value]);
  if (field.patternProperties)
    return settingsOf(Object.values(field.patternProperties)[0]).map((a) => ({ a }));
  if (!field.properties) return valuesOf(field, key);
  const entries = Object.entries(field.properties);
  const needed = entries.filter(
    ([name, inner]) => field.required?.includes(name) && inner.default === undefined,
  );
  const base = Object.fromEntries(needed.map(([name, inner]) => [name, settingsOf(inner, name)[0]]));
  return entries.flatMap(([name, inner]) =>
    settingsOf(inner, name).map((value) => ({ ...base, [name]: value })),
  );
}

t.test('what check-config passes, serve starts on', async (t) => {
  t.capture(console, 'log');
  let started = 0;
  async function startsIfValid(changes) {
    const { settings, folder } = await prepareService({ database: 'aggregator.db', listen: { port: 0 } });
    const file = join(folder, 'changed.json');
    writeFileSync(file, JSON.stringify(Object.assign(settings, ...changes)));
    let config;
    try {
      config = await loadConfig(file);
      await checkConfig(config);
    } catch (error) {
      if (error instanceof SetupError) return;
      throw error;
    }
    const { app, close } = await buildAggregator(config, { logTo: { write: () => undefined } });
    try {
      const address = await app.listen(config.listen);
      if (!(await fetch(`${address}/healthz`)).ok) throw new Error('it does not answer');
      started++;
    } finally {
      await close();
    }
  }
  const all = settingsOf(ConfigSchema);
  const examples = [[[{ trustedProxies: ['0.0.0.0/0', '::/0'] }]]];
  const changes = fc.array(fc.constantFrom(...all), { minLength: 1, maxLength: 2 });
  await fc.assert(fc.asyncProperty(changes, startsIfValid), { ...SEEDED, numRuns: 60, examples });
  t.ok(started > 15, `${started} configurations were valid`);
});

t.test('check-config refuses a database whose path the service needs for something else', async (t) => {
  t.capture(console, 'log');
  const check = async (changes) => {
    const { settings, folder } = await prepareService({ listen: { port: 0 } });
    const file = join(folder, 'changed.json');
    writeFileSync(file, JSON.stringify({ ...settings, ...changes }));
    return checkConfig(await loadConfig(file));
  };
  const login = { saml: { metadata: [{ url: 'http://127.0.0.1:1/', allowUnsigned: true }] } };
  for (const [changes, message] of [
    [{ database: 'new', keysDirectory: 'new' }, /database and keysDirectory both need .*new\./],
    [{ database: 'new', keysDirectory: 'new/keys' }, /database and keysDirectory/],
    [{ database: 'new/signing-keys.json', keysDirectory: 'new' }, /database and keysDirectory/],
    [{ database: 'new/server-secret/a.db', keysDirectory: 'new' }, /keysDirectory and database/],
    [{ database: 'new', cacheDirectory: 'new/cache', login }, /database and cacheDirectory/],
  ])
    await t.rejects(check(changes), message);
  await t.resolves(check({ database: 'new/a.db', keysDirectory: 'new', cacheDirectory: 'new' }));
  await t.resolves(check({ database: 'new', keysDirectory: 'new-keys', cacheDirectory: 'new/unused' }));
});
