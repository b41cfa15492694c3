import fc from 'fast-check';
import t from 'tap';
import { SEEDED } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { ALL_SCOPES } from '../support/oauth.js';
import { startService } from '../support/service.js';

async function setUp(t, settings) {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, {
    endpoints: [endpoint],
    administrators: ['boss@a.example'],
    ...settings,
  });
  const [owl, fox, boss] = await Promise.all(['owl', 'fox', 'boss'].map((name) => service.login(name)));
  const { id: searchId } = await owl.search(endpoint.ids);
  const { id: group } = (await owl.post('api/groups', { json: { name: 'Project' } })).json;
  await owl.post(`api/groups/${group}/members`, { json: { userID: 'fox@a.example' } });
  const save = async (name) => (await owl.post('api/saved', { json: { searchId, name } })).json;
  const share = (resource, operations) =>
    owl.send('PUT', `api/groups/${group}/shares`, { json: { server: '@saved', resource, operations } });
  return { endpoint, service, owl, fox, boss, group, save, share, anyone: service.client() };
}

t.test('a saved search is listed, read, renamed, exported and deleted, and outlasts a restart', async (t) => {
  const { service, owl, fox, save } = await setUp(t);
  const { id } = await save();
  await service.restart();
  t.match((await owl.get('api/saved')).json, [
    { id, name: 'word', query: 'word', searchedAt: /^20/, visibility: 'private', owned: true },
  ]);
  t.same(
    (await owl.get(`api/saved/${id}`)).json.results.map(({ title, hits }) => [title, hits.length]),
    [
      ['open', 3],
      ['auth', 3],
      ['named', 3],
    ],
  );
  t.equal((await owl.send('PATCH', `api/saved/${id}`, { json: { name: 'Better' } })).json.name, 'Better');
  t.match((await owl.get(`api/saved/${id}/download?format=csv`)).text, '"named hit 3 ";"word"');
  t.same(
    [
      (await fox.get('api/saved')).json,
      (await fox.get(`api/saved/${id}`)).status,
      (await fox.delete(`api/saved/${id}`)).status,
    ],
    [[], 404, 404],
  );
  t.equal(
    (await (await owl.script(['read', 'write'])).delete(`api/saved/${id}`)).json.error,
    'insufficient_scope',
  );
  t.same(
    [(await owl.delete(`api/saved/${id}`)).status, (await owl.get(`api/saved/${id}`)).status],
    [204, 404],
  );
});

t.test('others see the open hits and can run the query under their own login', async (t) => {
  const { endpoint, owl, fox, anyone, save, share } = await setUp(t);
  const { id } = await save();
  await share(id, ['read']);
  t.match((await fox.get('api/saved')).json, [{ id, owned: false }]);
  t.match((await fox.get(`api/saved/${id}`)).json.results, [
    { hits: { length: 3 } },
    { withheld: true, total: undefined },
    { withheld: true, hits: { length: 0 } },
  ]);
  t.equal((await fox.post(`api/saved/${id}/publish`)).status, 403);
  const results = await fox.results((await fox.post(`api/saved/${id}/run`)).json.searchId);
  t.same([results[2].records.length, endpoint.last('named').claims.sub], [3, 'fox@a.example']);
  const after = async (action) => (
    await owl.post(`api/saved/${id}/${action}`),
    (await anyone.get(`saved/${id}`)).status
  );
  t.same([await after('publish'), await after('unpublish')], [200, 404]);
});

t.test('what is published for good cannot be changed by its owner, only taken down', async (t) => {
  const { owl, boss, anyone, save } = await setUp(t);
  const path = `api/saved/${(await save()).id}`;
  t.match((await owl.post(`${path}/publish-for-good`)).json, { visibility: 'permanent', url: /\/saved\// });
  const tries = [
    await owl.delete(path),
    await owl.post(`${path}/unpublish`),
    await owl.send('PATCH', path, { json: { name: 'x' } }),
  ];
  t.same(
    tries.map(({ status }) => status),
    [403, 403, 403],
  );
  const [{ id }] = (await boss.get('api/admin/publications')).json;
  await boss.delete(`api/admin/publications/${id}`);
  t.same(
    [
      (await anyone.get(path)).status,
      (await owl.get(path)).json.visibility,
      (await owl.post(`${path}/publish`)).status,
    ],
    [404, 'taken-down', 403],
  );
});

t.test('the quota holds, also for saves at the same moment', async (t) => {
  const { save, service, owl, endpoint } = await setUp(t, { limits: { savedResultsPerUser: 2 } });
  t.same((await Promise.all([1, 2, 3, 4].map(() => save()))).map(({ error }) => error).sort(), [
    'quota_exceeded',
    'quota_exceeded',
    undefined,
    undefined,
  ]);
  await service.restart({ limits: { savedResultsPerUser: 9, savedMegabytesPerUser: 0.001 } });
  t.equal(
    (await owl.post('api/saved', { json: { searchId: (await owl.search(endpoint.ids)).id } })).json.error,
    'quota_exceeded',
  );
});

t.test('a take-down that overtakes a publication wins', async (t) => {
  const { service, owl, boss, anyone, save } = await setUp(t);
  const { id } = await save();
  const { decisions } = service.parts;
  const publish = decisions.publish.bind(decisions);
  decisions.publish = async (...args) => {
    await boss.delete(`api/admin/publications/${id}`);
    return publish(...args);
  };
  t.equal((await owl.post(`api/saved/${id}/publish`)).status, 403);
  t.equal((await anyone.get(`api/saved/${id}`)).status, 404);
});

t.test('deleting the account frees no quota that its publications hold, but a take-down does', async (t) => {
  const { service, endpoint, owl, boss, save } = await setUp(t, { limits: { savedResultsPerUser: 1 } });
  const { id } = await save();
  await owl.post(`api/saved/${id}/publish-for-good`);
  await owl.delete('api/account');
  const again = await service.login('owl');
  const json = { searchId: (await again.search(endpoint.ids)).id };
  t.equal((await again.post('api/saved', { json })).json.error, 'quota_exceeded');
  await boss.delete(`api/admin/publications/${id}`);
  t.equal((await again.post('api/saved', { json })).status, 201);
});

t.test('a user exports and deletes their own data', async (t) => {
  const { service, owl, fox, anyone, save } = await setUp(t);
  const [, cited] = [await save('Draft'), await save('Cited')];
  await owl.post(`api/saved/${cited.id}/publish-for-good`);
  const script = await owl.script();
  t.match((await owl.get('api/account')).json, {
    user: { userID: 'owl@a.example' },
    tokens: { length: 1 },
    groups: [{ name: 'Project' }],
    saved: { length: 2 },
  });
  const { account } = (await owl.get('api/account')).json.user;
  t.equal((await owl.delete('api/account')).status, 204);
  t.same(
    [await owl.user(), (await script.get('rest/user')).status, (await fox.get('api/groups')).json],
    [null, 401, []],
  );
  t.match((await anyone.get(`api/saved/${cited.id}`)).json, {
    name: 'Cited',
    results: [{ hits: { length: 3 } }],
  });
  const tables = ['accounts', 'grants', 'secrets', 'groups', 'members', 'objects', 'shares', 'saved'];
  const stored = JSON.stringify(
    await Promise.all(tables.map((table) => service.parts.database.selectFrom(table).selectAll().execute())),
  );
  t.notMatch(stored, new RegExp(`owl@|named hit|Draft|${account}`));
});

t.test('no sequence of sharing and publishing shows restricted hits to another user', async (t) => {
  const { service, owl, fox, boss, anyone, group, save, share } = await setUp(t);
  const readers = [
    fox,
    await fox.script(ALL_SCOPES),
    boss,
    anyone,
    await service.login({ mail: ['owl@a.example'] }),
  ];
  const act = (user, action) => (id) => user.post(`api/saved/${id}/${action}`);
  const steps = {
    'share read': (id) => share(id, ['read']),
    'share all': (id) => share(id, ['read', 'write', 'delete', 'publish']),
    unshare: (id) => share(id, []),
    'add member': () => owl.post(`api/groups/${group}/members`, { json: { userID: 'fox@a.example' } }),
    'remove member': () => owl.delete(`api/groups/${group}/members/fox@a.example`),
    'take down': (id) => boss.delete(`api/admin/publications/${id}`),
    ...Object.fromEntries(
      ['publish', 'unpublish', 'publish-for-good'].flatMap((action) => [
        [action, act(owl, action)],
        [`member: ${action}`, act(fox, action)],
      ]),
    ),
  };
  let openHitsSeen = 0;
  const { counterexample } = await fc.check(
    fc.asyncProperty(
      fc.array(fc.constantFrom(...Object.keys(steps)), { minLength: 2, maxLength: 6 }),
      async (sequence) => {
        const { id } = await save();
        for (const step of sequence) {
          await steps[step](id);
          const paths = [`api/saved/${id}`, `api/saved/${id}/download`, `saved/${id}`];
          const texts = await Promise.all(
            readers.flatMap((reader) => paths.map(async (path) => (await reader.get(path)).text)),
          );
          if (texts.some((text) => /(auth|named) hit/.test(text))) return false;
          openHitsSeen += texts.filter((text) => text.includes('open hit')).length;
        }
        return (await owl.get(`api/saved/${id}`)).text.includes('named hit');
      },
    ),
    { ...SEEDED, numRuns: 25 },
  );
  t.equal(counterexample, null);
  t.ok(openHitsSeen > 100, 'while the open hits were often shown');
});
