import t from 'tap';
import { until } from '../support/basics.js';
import { basic, bearer, Client } from '../support/client.js';
import { startEndpoint } from '../support/endpoint.js';
import { controlCharacters, manyHits, manyResources } from '../support/hostile.js';
import { ALL_SCOPES, CENTRE, newCode, oauthTokens, PORTAL, tokenRequest } from '../support/oauth.js';
import { startService } from '../support/service.js';

const page = manyHits(250, 1500);
const endpoint = await startEndpoint(t, {
  resources: manyResources(400),
  onSearch: ({ parameters }) => (parameters.query.startsWith('large') ? page : undefined),
});
const service = await startService(t, {
  endpoints: [endpoint],
  trustedProxies: ['127.0.0.1'],
  clients: [PORTAL],
  resourceServers: [CENTRE],
  weblicht: { url: 'https://weblicht.example/?input=' },
  limits: { keptSearchMegabytes: 32, registeredResourcesPerUser: 5 },
});
const { database } = service.parts;
const [owl, fox] = await Promise.all(['owl', 'fox'].map((name) => service.login(name)));
const from = (address) => new Client(service, { 'x-forwarded-for': address });
const times = (count, act) => Promise.all(Array.from({ length: count }, (_, index) => act(index)));
const tally = (replies) =>
  replies.reduce((counts, { status }) => ({ ...counts, [status]: (counts[status] ?? 0) + 1 }), {});
const rowsIn = async (table) => (await database.selectFrom(table).selectAll().execute()).length;

async function megabytesOf(kind) {
  const rows = await database.selectFrom('documents').select('value').where('kind', '=', kind).execute();
  return rows.reduce((sum, { value }) => sum + value.length, 0) / 2 ** 20;
}

async function finish(client, ids, fields) {
  const id = await client.startSearch(ids, fields);
  await until(
    async () =>
      !(await client.get(`rest/search/${id}/metaonly?resourceId=${encodeURIComponent(ids.at(-1))}`)).json
        .inProgress,
    60,
  );
  return id;
}

t.test("hand-overs take a bounded share of the database, and leave others' alone", async (t) => {
  const visitor = from('192.0.2.1');
  await visitor.post('', { form: { query: 'mine' } });
  const greedy = from('192.0.2.2');
  t.match(await greedy.post('', { form: { query: controlCharacters(170_000) } }), {
    status: 400,
    text: 'query must',
  });
  const form = {
    query: controlCharacters(10_000),
    'x-aggregation-context': JSON.stringify({ a: ['x'.repeat(400_000)] }),
  };
  for (let count = 0; count < 60; count++) await greedy.post('', { form });
  t.ok((await megabytesOf('hand-over')) < 6);
  t.equal((await visitor.get('rest/init')).json.query, 'mine');
  t.notMatch(
    JSON.stringify(await database.selectFrom('documents').select('caller').execute()),
    '192.0.2',
    'no address is stored',
  );
});

t.test('so do exports for WebLicht', async (t) => {
  async function exportOf(client, query, count) {
    const id = (await client.search(endpoint.ids.slice(0, count), { query, numberOfResults: 250 })).id;
    return (await client.get(`rest/search/${id}/toWeblicht`)).location.split('input=')[1];
  }
  const own = await exportOf(from('192.0.2.1'), 'word', 1);
  let last;
  for (let count = 0; count < 6; count++) last = await exportOf(from('192.0.2.2'), `large${count}`, 12);
  t.ok((await megabytesOf('weblicht')) < 9);
  t.match(await Promise.all([own, last].map((url) => service.client().get(url))), [
    { status: 200 },
    { status: 200 },
  ]);
});

t.test('refreshing leaves few rows, and a reuse is seen however old the token is', async (t) => {
  const refresh = (refresh_token) => tokenRequest(service, { grant_type: 'refresh_token', refresh_token });
  const first = await oauthTokens(owl);
  let latest = first;
  for (let count = 0; count < 100; count++) latest = (await refresh(latest.refresh_token)).json;
  t.equal(await rowsIn('secrets'), 22);
  const isAlive = async () => (await bearer(service, latest.access_token).get('rest/user')).status === 200;
  const forged = first.refresh_token.replace(/^(.{10})./, '$1.');
  t.same([(await refresh(forged)).status, await isAlive()], [400, true]);
  t.same([(await refresh(first.refresh_token)).status, await isAlive()], [400, false]);

  for (let count = 0; count < 210; count++) await newCode(fox);
  t.equal(await rowsIn('secrets'), 200, 'nor do authorizations pile up');
});

t.test("long queries and large searches evict their own caller's, and nobody else's", async (t) => {
  const neighbour = from('192.0.2.2');
  const mine = [
    await owl.search(endpoint.ids.slice(0, 50)),
    await neighbour.search(endpoint.ids.slice(0, 1)),
  ];
  const greedy = [];
  for (let count = 0; count < 8; count++)
    greedy.push(
      await finish(neighbour, endpoint.ids.slice(0, 100), { query: `${count}`.padEnd(10_000, 'x') }),
    );
  for (let count = 0; count < 8; count++)
    greedy.push(
      await finish(from(`192.0.2.${2 + (count % 3)}`), endpoint.ids.slice(0, 20), {
        query: `large-${count}`,
        numberOfResults: 250,
      }),
    );
  const statusOf = async (id) => (await owl.get(`rest/search/${id}/status`)).status;
  await until(async () => (await statusOf(greedy[0])) === 404);
  t.same(await Promise.all([...mine.map(({ id }) => id), greedy.at(-1)].map(statusOf)), [200, 200, 200]);
});

t.test('a NUL or an id that is too long is refused alike on every database', async (t) => {
  for (const path of ['rest/search/a%00', 'rest/search/a&%00', 'api/saved/a;%00'])
    t.match(await owl.get(path), { status: 400, text: 'NUL' }, path);
  const { status } = await owl.post('api/saved', { json: { searchId: 'a\0' } });
  t.equal(status, process.env.TEST_POSTGRES_URL ? 400 : 404, 'on one node, searches are not in the database');

  const headers = { 'x-requested-for': (await owl.script(ALL_SCOPES)).token };
  const register = (id) => basic(service, CENTRE).post(`pdp/${encodeURIComponent(id)}`, { headers });
  const scattered = (first) =>
    Array.from({ length: 800 }, (_, index) => String.fromCodePoint(first + ((index * 7919) % 20_000))).join(
      '',
    );
  t.match(await register(scattered(0x20000)), { status: 400, text: 'the limit is 2400 bytes' });
  t.equal((await register(scattered(0x4e00))).status, 200);
  t.same(
    tally(await times(10, (index) => register(`r${index}`))),
    { 200: 4, 403: 6 },
    'registrations have a quota',
  );
});

t.test('quotas hold against requests at the same moment', async (t) => {
  const hare = await service.login('hare');
  t.same(tally(await times(120, () => hare.post('api/groups', { json: { name: 'g' } }))), {
    201: 100,
    403: 20,
  });
  t.same(
    tally(await times(120, () => hare.post('api/tokens', { json: { name: 't', scopes: ['search'] } }))),
    { 201: 100, 403: 20 },
  );
});

t.test('nobody can bury a user in groups, or keep others from adding them', async (t) => {
  const { groups, accounts } = service.parts;
  const userOf = (name) => ({ account: name, provider: 'urn:a', userID: `${name}@a.example` });
  for (const name of ['g1', 'g2', 'g3', 'g4', 'colleague', 'wordy'])
    await accounts.recordLogin(userOf(name), Date.now() + 600_000);
  async function addToNewGroup(owner, userID = 'fox@a.example') {
    await groups.addMembers(userOf(owner), (await groups.create(userOf(owner), 'g')).id, userID);
  }
  for (const owner of ['g1', 'g2', 'g3']) await times(100, () => addToNewGroup(owner));
  await times(5, () => addToNewGroup('g4'));
  await t.rejects(addToNewGroup('g4'), /in very many groups/);
  await addToNewGroup('colleague');
  t.equal((await fox.get('api/groups')).json.length, 306);

  const { id } = await groups.create(userOf('wordy'), 'g');
  const added = await times(510, (index) =>
    groups.addMembers(userOf('wordy'), id, `${index}@`.padEnd(4000, 'x')).catch(() => false),
  );
  t.equal(added.filter(Boolean).length, 501, 'long userIDs use up the quota sooner');
});
