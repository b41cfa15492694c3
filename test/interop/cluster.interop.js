import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createLocalJWKSet, jwtVerify } from 'jose';
import t from 'tap';
import { loginResponse, signElement } from '#src/demo/saml.js';
import { cli, freePort, until, untilReady } from '../support/basics.js';
import { Client, parseEvents } from '../support/client.js';
import { gate, refusal, startEndpoint } from '../support/endpoint.js';
import { prepareService, principal, serve } from '../support/service.js';
import { startPostgres } from './peers/postgres.js';
import { shipped, startShippedNginx } from './peers/shipped.js';

const postgres = await startPostgres(t);
const endpoint = await startEndpoint(t, { total: 30 });
const service = await prepareService({ endpoints: [endpoint], database: postgres.url });
const { folder, settings } = service;

// The shipped files, with our endpoints and login added as an operator would.
const file = join(folder, 'cluster.yaml');
const added = {
  endpoints: settings.endpoints,
  login: settings.login,
  network: settings.network,
  limits: { searchesPerMinute: 100_000 },
};
writeFileSync(
  file,
  shipped('cluster.yaml') +
    Object.entries(added)
      .map(([key, value]) => `${key}: ${JSON.stringify(value)}\n`)
      .join(''),
);
const env = {
  PUBLIC_URL: service.url,
  LISTEN_PORT: await freePort(),
  PROXY_NETWORK: '127.0.0.1',
  DATABASE_URL: postgres.url,
  KEYS_DIRECTORY: 'new-keys',
  CACHE_DIRECTORY: 'cache',
};

// Both start at once, on an empty database and with no keys.
const hosts = ['127.0.0.2', '127.0.0.3'];
const [one, two] = await Promise.all(
  hosts.map(async (LISTEN_HOST) => {
    const node = { file, url: `http://${LISTEN_HOST}:${env.LISTEN_PORT}/` };
    return Object.assign(node, { process: await serve(t, node, { env: { ...env, LISTEN_HOST } }) });
  }),
);
const nginx = await startShippedNginx(t, settings.listen.port, hosts, env.LISTEN_PORT);
await untilReady(service.url);

/** The same browser, reaching one node directly. */
const at = (node, { cookies, headers }) => Object.assign(new Client(node, headers), { cookies });
const hits = (results) => results.map(({ records }) => records.length);

t.test('any node serves any request', async (t) => {
  t.equal(endpoint.requests.length, 1, 'one node has scanned');
  const user = service.client();
  const [provider] = service.providers;
  const login = await at(one, user).beginLogin(provider);
  await at(one, user).finishLogin(
    login,
    signElement(loginResponse(provider, login.request, principal('owl')), 'Response', provider.key),
    { service: two },
  );
  t.equal(
    (await at(two, user).user()).userID,
    'owl@a.example',
    'a login begun on one and answered on the other',
  );

  const held = gate();
  endpoint.onSearch = () => held;
  const id = await at(one, user).startSearch(endpoint.ids);
  const streamed = at(two, user).get(`rest/search/${id}/events`);
  t.equal((await at(two, user).get(`rest/search/${id}/metaonly`)).json.inProgress, 3);
  held.open();
  t.same(
    parseEvents((await streamed).text).map(({ data }) => data.records?.length),
    [10, 10, 10, undefined],
    'streaming',
  );
  await at(two, user).loadMore(id, endpoint.id('named'));
  t.same(hits(await at(one, user).results(id)), [10, 10, 20], 'paging');
  t.equal((await at(two, await service.login('fox')).get(`rest/search/${id}`)).status, 404);

  endpoint.onSearch = () => null;
  const hanging = await at(one, user).startSearch([endpoint.id('named')], { query: 'hang' });
  const { socket } = await until(() =>
    endpoint.searches.find(({ parameters }) => parameters.query === 'hang'),
  );
  t.equal((await at(two, user).post(`rest/search/${hanging}/stop`)).status, 202);
  t.match(
    [await at(two, user).results(hanging), await until(() => socket.destroyed)],
    [[{ cancelled: true }], true],
    'stopping',
  );
  endpoint.onSearch = undefined;

  const script = await user.script();
  await script.get(`sru?query=a&x-authenticationToken=${script.token}`);
  t.notMatch(
    await until(() => /GET \/sru.*/.exec(readFileSync(join(nginx.folder, 'access.log'), 'utf8'))?.[0]),
    'fcs_pat',
    'nginx logs no token',
  );
  await at(one, user).delete(`api/tokens/${script.tokenId}`);
  const kept = new Map(user.cookies);
  await at(one, user).post('api/authn/logout');
  t.same(
    [(await at(two, script).get('rest/user')).status, await at(two, { cookies: kept }).user()],
    [401, null],
    'revocation and logout',
  );
});

t.test('no search is refused through a key rotation, at an endpoint that read the JWKS once', async (t) => {
  const user = await service.login('owl');
  const jwks = async (node) => (await new Client(node).get('.well-known/jwks.json')).json;
  const old = await jwks(service);
  const keys = createLocalJWKSet(old);
  let refusals = 0;
  endpoint.onSearch = ({ token }) =>
    jwtVerify(token, keys, { audience: endpoint.url }).then(
      () => undefined,
      () => (refusals++, refusal(3)),
    );

  const outcomes = [];
  let goal = 3000;
  const searching = [1, 2, 3].map(async () => {
    while (outcomes.length < goal) outcomes.push(hits(await user.search(endpoint.ids.slice(1))).join());
  });
  await until(() => outcomes.length > 10);
  t.equal((await cli(['keys', 'rotate', '--config', file], { env })).code, 0);
  for (const node of [one, two]) await until(async () => (await jwks(node)).keys[0].kid !== old.keys[0].kid);
  goal = outcomes.length + 60;
  await Promise.all(searching);
  t.same(new Set(outcomes), new Set(['10,10']), `all ${outcomes.length} searches got their hits`);
  t.ok(refusals > 0 && refusals < 30, `the new key was tried ${refusals} times`);
  t.ok(
    await until(async () =>
      (await cli(['keys', 'list', '--config', file], { env })).stdout.includes(endpoint.url),
    ),
    'the endpoint is listed as lagging',
  );
});

t.test('the unfinished results of a killed node are reported as failed', async (t) => {
  const user = await service.login('owl');
  const { onSearch } = endpoint;
  endpoint.onSearch = ({ token }) => (token ? null : undefined);
  const id = await at(one, user).startSearch(endpoint.ids, { query: 'doomed' });
  await until(async () => (await at(two, user).get(`rest/search/${id}/metaonly`)).json.inProgress === 2);
  await one.process.stop('SIGKILL');
  t.same(
    (await user.results(id)).map(({ exception, records }) => exception?.klass ?? records.length),
    [10, 'node-lost', 'node-lost'],
  );
  endpoint.onSearch = onSearch;
  t.equal(
    (await user.loadMore(id, endpoint.id('named'))).records.length,
    10,
    'and can be tried again on the other',
  );
});

t.test('while the database is away nobody is let in, and afterwards all is as before', async (t) => {
  const user = await service.login('owl');
  const script = await user.script();
  const held = gate();
  const { onSearch } = endpoint;
  endpoint.onSearch = (request) => held.then(() => onSearch(request));
  const id = await user.startSearch([endpoint.id('named')]);
  await postgres.stop();
  held.open();
  t.match(await user.get('readyz'), { status: 503, json: { waitingFor: ['database'] } });
  for (const client of [user, script])
    t.match(await client.get('rest/user'), { status: 503, headers: { 'retry-after': '5' } });
  for (const path of ['healthz', '.well-known/jwks.json']) t.equal((await user.get(path)).status, 200);

  await postgres.start();
  await untilReady(service.url);
  t.same([hits(await user.results(id)), hits(await script.search([endpoint.id('named')]))], [[10], [10]]);
  t.equal(await two.process.stop(), 0);
});
