import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { calculateJwkThumbprint, createLocalJWKSet, jwtVerify } from 'jose';
import t from 'tap';
import { cli, keyPair, until } from '../support/basics.js';
import { gate, refusal, startEndpoint } from '../support/endpoint.js';
import { prepareService, startService } from '../support/service.js';

const keysCommand = (service, ...args) => cli(['keys', ...args, '--config', service.file]);
const kids = async (service, name = 'jwks') =>
  (await service.client().get(`.well-known/${name}.json`)).json.keys.map(({ kid }) => kid);

t.test('a token has the claims of FCS AAI and verifies against the JWKS', async (t) => {
  const endpoint = await startEndpoint(t, { path: '/Sru/?db=x' });
  const service = await startService(t, { path: '', endpoints: [endpoint] });
  const before = Math.floor(Date.now() / 1000);
  await (await service.login('owl')).search(endpoint.ids);

  const jwks = await service.client().get('.well-known/jwks.json');
  t.match(jwks.headers, { 'cache-control': 'public, max-age=60', 'access-control-allow-origin': '*' });
  t.same(
    jwks.json.keys.map(Object.keys),
    [['kty', 'n', 'e', 'kid', 'alg', 'use']],
    'exactly one key, and nothing private',
  );
  const { payload, protectedHeader } = await jwtVerify(
    endpoint.last('named').token,
    createLocalJWKSet(jwks.json),
  );
  t.strictSame(protectedHeader, {
    alg: 'RS256',
    typ: 'JWT',
    kid: await calculateJwkThumbprint(jwks.json.keys[0]),
  });
  const { iat, jti } = payload;
  t.strictSame(payload, {
    iss: service.url.slice(0, -1),
    aud: endpoint.url,
    sub: 'owl@a.example',
    iat,
    nbf: iat,
    exp: iat + 20,
    jti,
  });
  t.ok(iat >= before - 5 && iat <= Date.now() / 1000 - 5);
  t.equal(endpoint.last('auth').claims.sub, '');
  t.equal(endpoint.last('named').parameters.db, 'x');

  const pem = (await service.client().get('.well-known/public-key.pem')).text;
  t.equal(createPublicKey(pem).export({ format: 'jwk' }).n, jwks.json.keys[0].n);
});

t.test('each request gets its own token, signed as it leaves the queue', async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t, { onSearch: () => held });
  const service = await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }] });
  const user = await service.login('owl');
  const id = await user.startSearch([endpoint.id('auth'), endpoint.id('named')]);
  await until(() => endpoint.searches.length === 1);
  service.advance(10);
  held.open();
  await user.results(id);
  const [first, second] = endpoint.searches.map(({ claims }) => claims);
  t.ok(second.iat - first.iat >= 600);
  t.match(
    service.log.filter(({ audit }) => audit === 'endpoint-token'),
    { length: 1, 0: { search: id, endpoint: endpoint.url, userID: 'owl@a.example' } },
  );
});

t.test('the header and the times are configurable', async (t) => {
  const endpoint = await startEndpoint(t);
  const settings = {
    endpoints: [{ url: endpoint.url, tokenHeader: 'Authorization' }],
    endpointTokens: { lifetimeSeconds: 60, backdateSeconds: 0 },
  };
  await (await (await startService(t, settings)).login('owl')).search([endpoint.id('auth')]);
  const { authorization, authentication } = endpoint.last('auth').headers;
  const { exp, nbf } = JSON.parse(Buffer.from(authorization.split('.')[1], 'base64url'));
  t.same([exp - nbf, authentication], [60, undefined]);
});

t.test('a rotation is no outage for an endpoint that keeps the old key', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, { endpoints: [endpoint] });
  const user = await service.login('owl');
  const [old] = await kids(service);
  let taken = old;
  endpoint.onSearch = ({ kid }) => (kid === taken ? undefined : refusal(3));
  const tried = async () => {
    endpoint.searches.length = 0;
    const [{ records }] = await user.search([endpoint.id('auth')]);
    return [records.length, ...endpoint.searches.map(({ kid }) => (kid === old ? 'old' : 'new'))];
  };

  t.equal((await keysCommand(service, 'rotate')).code, 0);
  const [active] = await until(async () => (await kids(service))[0] !== old && kids(service));
  t.same([await kids(service), await kids(service, 'jwks-all')], [[active], [active, old]]);
  t.same(await tried(), [3, 'new', 'old']);
  t.same(await tried(), [3, 'old'], 'it remembers');
  t.match((await user.get('status')).text, 'Lags on an older key');
  await service.parts.keyChoice.synchronise();
  t.match((await keysCommand(service, 'list')).stdout, `lag on it:\n    ${endpoint.url}`);
  service.advance(2);
  t.same(await tried(), [3, 'new', 'old'], 'and tries the new key now and then');

  t.match(await keysCommand(service, 'retire', active), { code: 1, stderr: 'is the active key' });
  t.match(await keysCommand(service, 'retire', `-${'x'.repeat(42)}`), {
    code: 1,
    stderr: 'There is no key -x',
  });
  t.match(await keysCommand(service, 'retire', old), {
    code: 0,
    stdout: `locked out until they take the active key:\n    ${endpoint.url}`,
  });
  await until(async () => (await kids(service, 'jwks-all')).length === 1);
  t.same(await tried(), [0, 'new']);
  taken = active;
  t.same(await tried(), [3, 'new']);
  t.notMatch((await user.get('status')).text, /Lags|retired key/);
});

t.test('missing keys are made, for their owner alone', async (t) => {
  const service = await startService(t, { keysDirectory: 'fresh' });
  const folder = join(service.folder, 'fresh');
  t.same(
    readdirSync(folder).map((name) => [name, statSync(join(folder, name)).mode & 0o777]),
    [
      ['saml.pem', 0o600],
      ['server-secret', 0o600],
      ['signing-keys.json', 0o600],
    ],
  );
  const { keys, samlService } = service.parts;
  t.same(
    [keys.active, samlService.keys[0].certificate].map(
      ({ publicKey }) => publicKey.asymmetricKeyDetails.modulusLength,
    ),
    [2048, 3072],
  );
});

t.test('a damaged key file is an error, and is never replaced', async (t) => {
  const service = await startService(t);
  const before = await kids(service);
  const file = join(service.folder, 'keys/signing-keys.json');
  writeFileSync(file, '{"version":');
  await until(() =>
    service.log.some(({ job, problem }) => job === 'signing keys' && /is damaged/.test(problem)),
  );
  t.same(await kids(service), before, 'a running node keeps its keys');
  t.match(await keysCommand(service, 'rotate'), { code: 1, stderr: 'is damaged' });
  await t.rejects(service.restart(), /signing-keys.json is damaged/);
  t.equal(readFileSync(file, 'utf8'), '{"version":');
});

t.test("the Java backend's PEM files are imported, and unfit keys refused", async (t) => {
  const { key, cert } = await keyPair('java');
  const publicKey = createPublicKey(cert);
  const pem = (type, options) =>
    generateKeyPairSync(type, options).privateKey.export({ type: 'pkcs8', format: 'pem' });
  const files = {
    'private.pem': Buffer.from(`\ufeff${key.replaceAll('\n', ' \r\n  ')}`, 'utf16le'),
    'public.pem': publicKey.export({ type: 'spki', format: 'pem' }),
    'small.pem': pem('rsa', { modulusLength: 1024 }),
    'curve.pem': pem('ec', { namedCurve: 'P-256' }),
    'cut.pem': key.replace(/\n.*\n.*\n/, '\n'),
  };
  const service = await prepareService({ files, keysDirectory: 'imported' });
  const importing = (...names) =>
    keysCommand(service, 'import', ...names.map((name) => join(service.folder, name)));
  const refused = {
    'small.pem': 'has 1024 bits',
    'curve.pem': 'is of type ec',
    'cut.pem': 'is damaged',
    'public.pem': 'only a public key',
  };
  for (const [name, stderr] of Object.entries(refused)) t.match(await importing(name), { code: 1, stderr });
  t.match(await importing('private.pem', 'tls.pem'), { code: 1, stderr: 'is not the public key of' });
  const kid = await calculateJwkThumbprint(publicKey.export({ format: 'jwk' }));
  t.match(await importing('public.pem', 'private.pem'), { code: 0, stdout: `${kid} is now the active key` });
});
