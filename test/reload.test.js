import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { decodeJwt } from 'jose';
import t from 'tap';
import { until } from './support/basics.js';
import { basic, bearer } from './support/client.js';
import { explain, gate, refusal, startEndpoint } from './support/endpoint.js';
import { licencePath } from './support/licences.js';
import { entity } from './support/metadata.js';
import { oauthTokens, PORTAL } from './support/oauth.js';
import { plain, table } from './support/routes.js';
import { identityProvider, prepareService, serve, startService } from './support/service.js';

t.test('SIGHUP under steady searches loses none', async (t) => {
  const [first, second] = [await startEndpoint(t), await startEndpoint(t)];
  const service = await prepareService({ endpoints: [first], limits: { searchesPerMinute: 100_000 } });
  const node = await serve(t, service);
  const owl = await service.login('owl');
  const before = await owl.search(first.ids);
  const counts = [];
  let isReloading = true;
  const searchers = [1, 2, 3].map(async (searcher) => {
    for (let round = 0; isReloading && round < 5000; round++)
      counts.push(
        ...(await owl.search(first.ids, { query: `word${searcher}x${round}` })).map(
          ({ records }) => records.length,
        ),
      );
  });
  for (let round = 1; round <= 6; round++) {
    const seen = counts.length;
    service.configure({
      endpoints: [
        { url: first.url, maxConcurrentRequests: round },
        { url: second.url, enabled: round % 2 === 0 },
      ],
    });
    process.kill(node.pid, 'SIGHUP');
    await until(() => node.output.split('was read again').length > round && counts.length > seen + 9, 60);
  }
  isReloading = false;
  await Promise.all(searchers);
  t.same(new Set(counts), new Set([3]));
  t.equal((await owl.get(`rest/search/${before.id}`)).json.results.length, 3);
  await until(async () => (await owl.get('rest/resources')).json.length === 6, 30);
});

t.test('a reload changes owners, roles, clients, resource servers, limits and providers', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }] });
  const owl = await service.login('owl');
  await owl.search(endpoint.ids);
  const third = await identityProvider('c');
  writeFileSync(join(service.folder, 'c.xml'), entity(third));
  const [portal, centre] = ['portal', 'centre'].map((id) => ({ id, secret: id.repeat(4) }));
  const state = async () => [
    (await owl.send('PUT', licencePath(endpoint.id('named')), { json: {} })).status,
    (await owl.get('api/authn/status')).json.permissions,
    (await basic(service, portal).post('oauth2/token', { form: { grant_type: 'client_credentials' } }))
      .status,
    (await basic(service, centre).post('oauth2/introspect', { form: { token: 'x' } })).status,
    (await service.client().get(`login?entityID=${third.entityID}`)).status,
  ];
  t.same(await state(), [403, [], 401, 401, 400]);
  const needRestart = await service.reload({
    endpoints: [{ url: endpoint.url, owners: ['owl@a.example'], maxConcurrentRequests: 3 }],
    roles: { all: { when: { provider: ['*'] }, grants: ['aggregator.admin'] } },
    clients: [{ ...portal, grants: ['client_credentials'] }],
    resourceServers: [centre],
    login: { idleMinutes: 5, saml: { metadata: [{ file: 'providers.xml' }, { file: 'c.xml' }] } },
    listen: { port: 1 },
  });
  const changed = [200, ['aggregator.admin'], 200, 200, 302];
  t.same([await state(), needRestart], [changed, ['listen.port', 'login.idleMinutes']]);
  t.match(
    plain((await owl.get('admin')).text),
    /was read again.*needs a restart: listen.port , login.idleMinutes/,
  );

  const [held, sent] = [gate(), endpoint.searches.length];
  endpoint.onSearch = () => held;
  const searching = owl.search(endpoint.ids, { query: 'three' });
  await until(() => endpoint.searches.length === sent + 3);
  held.open();
  await searching;

  writeFileSync(join(service.folder, 'empty.xml'), '<nothing/>');
  for (const [faulty, cause] of [
    [{ endpoints: [{ url: 'nonsense' }] }, /endpoints\[0].url/],
    [{ endpoints: [], login: { saml: { metadata: [{ file: 'empty.xml' }] } } }, /empty.xml cannot be used/],
  ]) {
    await t.rejects(service.reload(faulty), cause);
    t.same(await state(), changed);
    t.match(/changed nothing.*/.exec(plain((await owl.get('admin')).text))[0], cause);
  }
});

t.test('a corpus that its centre has just restricted is searched with a token at once', async (t) => {
  const pids = Array.from({ length: 12 }, (_, index) => `r${index}`);
  const closed = new Set();
  let [describes, isDeclared] = [0, true];
  const endpoint = await startEndpoint(t, {
    resources: pids.map((pid) => ({ pid })),
    onExplain: () => (
      describes++,
      explain(
        pids.map((pid) => ({ pid, restriction: isDeclared && closed.has(pid) && 'personalIdentifier' })),
      )
    ),
    onSearch: ({ parameters, token }) =>
      closed.has(parameters['x-fcs-context']) && !token ? refusal(3) : undefined,
  });
  const service = await startService(t, { endpoints: [endpoint], search: { cacheSeconds: 0 } });
  const owl = await service.login('owl');
  async function scansFor(search) {
    const before = describes;
    await search();
    return describes - before;
  }

  for (const pid of pids.slice(0, 6)) closed.add(pid);
  let results;
  t.equal(await scansFor(async () => (results = await owl.search(endpoint.ids))), 1);
  t.same(new Set(results.map(({ records }) => records.length)), new Set([3]));
  t.equal(
    (await service.client().get(`rest/search/${results.id}`)).status,
    404,
    "its hits are their owner's alone",
  );
  t.match(
    plain((await owl.get('status/report?endpoint=' + endpoint.url)).text),
    /Working/,
    'those refusals were right',
  );
  closed.add('r6');
  t.match(await table(service.client(), 'hits', { resource: 'r6' }), [{ problem: /Log in/ }]);

  isDeclared = false;
  for (const pid of pids) closed.add(pid);
  const searches = async () => {
    for (let round = 0; round < 4; round++) await owl.search(endpoint.ids);
  };
  t.equal(await scansFor(searches), 1);
  service.advance(6);
  t.equal(await scansFor(searches), 1);
});

t.test('a stricter restriction is met at once, and ends the use of cached hits', async (t) => {
  const restrictions = { open: false, members: 'authOnly' };
  const resources = () => Object.entries(restrictions).map(([pid, restriction]) => ({ pid, restriction }));
  const endpoint = await startEndpoint(t, {
    resources: resources(),
    onExplain: () => explain(resources()),
    onSearch: ({ parameters, token }) =>
      restrictions[parameters['x-fcs-context']] === 'personalIdentifier' && !(token && decodeJwt(token).sub)
        ? refusal(3)
        : undefined,
  });
  const service = await startService(t, { endpoints: [endpoint], search: { cacheSeconds: 600 } });
  const counts = async (client, pid) =>
    (await client.search([endpoint.id(pid)])).map(({ records }) => records.length);
  t.same(await counts(service.client(), 'open'), [3]);
  restrictions.open = restrictions.members = 'personalIdentifier';
  t.same(await counts(await service.login('owl'), 'members'), [3]);
  t.same(await counts(service.client(), 'open'), [0]);
});

t.test('a source that a reload drops by a slip costs no session or token', async (t) => {
  const service = await startService(t, {});
  const owl = await service.login('owl');
  const script = await owl.script();
  const other = await identityProvider('c');
  writeFileSync(join(service.folder, 'c.xml'), entity(other));
  async function areLoggedInWith(file) {
    await service.reload({ login: { saml: { metadata: [{ file }] } } });
    await service.parts.removedProviders.check();
    return Promise.all([owl, script].map(async (client) => (await client.get('api/groups')).status !== 401));
  }
  t.same(await areLoggedInWith('c.xml'), [false, false]);
  t.same(await areLoggedInWith('providers.xml'), [true, true]);
});

t.test('a download ends when its client loses the scope', async (t) => {
  const endpoint = await startEndpoint(t, { total: 5000 });
  const service = await startService(t, { endpoints: [endpoint], clients: [PORTAL] });
  const { access_token } = await oauthTokens(await service.login('owl'), { scope: 'search read' });
  const held = gate();
  endpoint.onSearch = () => held;
  const reading = table(bearer(service, access_token), 'hits', { resource: 'named', limit: 'all' }).catch(
    () => [],
  );
  await until(() => endpoint.searches.length > 0);
  await service.reload({ clients: [{ ...PORTAL, scopes: ['read'] }] });
  await sleep(1000);
  held.open();
  t.same([(await reading).some(({ keyword }) => keyword), endpoint.searches.length], [false, 1]);
});
