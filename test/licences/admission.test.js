import t from 'tap';
import { deleteExpired } from '#src/database/expiry.js';
import { until } from '../support/basics.js';
import { gate, startEndpoint } from '../support/endpoint.js';
import {
  accept,
  decide,
  fetchedReplies,
  keptReplies,
  licencePath,
  outcome,
  setLicence,
} from '../support/licences.js';
import { rowsIn, searchPage, table } from '../support/routes.js';
import { principal, startService } from '../support/service.js';

const named = (pid, more) => ({ pid, restriction: 'personalIdentifier', ...more });
const pids = ['trials', 'letters', 'songs', 'class', 'report', 'diaries', 'laws', 'queue', 'stale'];
const endpoint = await startEndpoint(t, {
  total: 30,
  resources: [
    ...pids.map((pid) => named(pid)),
    { pid: 'press', restriction: 'authOnly' },
    named('archive', { children: [named('secret'), named('other'), { pid: 'sample' }] }),
  ],
});
const [trials, letters, songs, lessons, reported, diaries, laws, queue] = pids.map(endpoint.id);
const press = endpoint.id('press');
const service = await startService(t, {
  endpoints: [{ url: endpoint.url, owners: ['owl@a.example'], maxConcurrentRequests: 1 }],
  roles: {
    academic: { when: { eduPersonScopedAffiliation: ['faculty@a.example'] }, grants: ['licence.academic'] },
  },
  limits: { searchesPerMinute: 10_000, loginsPerMinute: 10_000 },
});
const logIn = service.loginAhead;
let owl = await logIn('owl');
const passDays = async (days) => {
  service.advance(days * 24 * 60);
  owl = await logIn('owl');
};
const inDays = (days) => new Date(service.parts.now() + days * 86_400_000).toISOString();
const requestsOf = async (id, client = owl) => (await client.get(`${licencePath(id)}/requests`)).json;
const reportOf = async (id, query = '') =>
  rowsIn(await owl.get(`${licencePath(id)}/report?format=jsonl${query}`));
const admit = async (client, id, json) =>
  decide(owl, id, (await accept(client, id)).json.id, 'approve', json);
const sentFor = (pid) =>
  endpoint.searches.filter(({ parameters }) => parameters['x-fcs-context'] === pid).length;

t.test('a researcher applies, a manager approves, and nothing is sent before', async (t) => {
  await setLicence(owl, trials, {
    admission: 'approve',
    terms: 'Be <b>kind</b>.',
    contact: 'Desk 4',
    managers: ['Bat@a.example'],
  });
  const [fox, bat] = [await logIn({ ...principal('fox'), displayName: ['Demo Fox'] }), await logIn('bat')];
  const script = await fox.script();
  const [{ accessProblem }] = await fox.search([trials]);
  t.same([accessProblem.code, accessProblem.message.endsWith(accessProblem.link)], ['licence-needed', true]);
  t.match((await fox.get(accessProblem.link)).text, /Desk 4.*Be &lt;b&gt;kind.*two years.*and apply/s);
  t.match((await searchPage(fox, { resource: trials })).text, /accept its terms and apply.*Contact: Desk 4/);
  t.same(
    [await outcome(service.client(), trials), await outcome(await logIn({}), trials)],
    ['login-required', 'identifier-missing'],
  );

  t.same(
    [(await accept(script, trials)).status, (await accept(fox, trials, { termsVersion: 7 })).status],
    [403, 409],
  );
  const [first, second] = await Promise.all(
    [1, 2].map(() => accept(fox, trials, { purpose: 'Modal verbs' })),
  );
  t.match([first.status, first.json.state, second.json.id], [201, 'pending', first.json.id]);
  t.match(await table(script, 'hits', { resource: trials }), [{ problem: /waits for the owner.* See http/ }]);
  t.same([await outcome(script, trials), sentFor('trials')], ['request-pending', 0]);
  t.match((await bat.get('licences')).text, /Demo Fox.*fox@a.example.*University a.*Modal verbs/s);

  const refused = [
    decide(fox, trials, first.json.id, 'approve'),
    bat.send('PUT', licencePath(trials), { json: {} }),
  ];
  t.same(
    (await Promise.all(refused)).map(({ status }) => status),
    [403, 403],
  );
  t.equal((await fox.get(licencePath(trials))).json.managers, undefined);
  t.equal((await decide(bat, trials, first.json.id, 'approve')).json.state, 'approved');
  t.same([await outcome(fox, trials), await outcome(script, trials)], [10, 10]);
  t.match((await fox.get('account')).text, /approved.*no end.*Be &lt;b&gt;kind/s);
});

t.test(
  "a request of one licence cannot be decided under another's name, and a wrong end is refused",
  async (t) => {
    await setLicence(owl, letters, { admission: 'approve', days: 30 });
    const { id } = (await accept(await logIn('ant'), letters)).json;
    const tries = [
      [trials, {}],
      ...['2001-01-01', '2999-02-30', 'soon'].map((until) => [letters, { until }]),
    ];
    for (const [index, [resource, json]] of tries.entries())
      t.equal((await decide(owl, resource, id, 'approve', json)).status, index === 0 ? 404 : 400);
    t.equal(
      (await decide(owl, letters, id, 'approve', { until: '2999-01-31' })).json.until,
      '2999-02-01T00:00:00.000Z',
    );
    t.equal(
      (await decide(owl, letters, id, 'approve', { until: '2999-01-31 12:00+01:00' })).json.until,
      '2999-01-31T11:00:00.000Z',
    );
    t.equal((await decide(owl, letters, id, 'reject')).status, 409);
  },
);

t.test(
  'access ends at its moment, its lines are withheld on every route, and a renewal brings them back',
  async (t) => {
    const fox = await logIn('fox');
    await admit(fox, letters, { until: inDays(10 / 1440) });
    const searchId = (await searchPage(fox, { resource: letters })).url.split('/').at(-1);
    const savedId = (await fox.post('api/saved', { json: { searchId } })).json.id;
    const withText = async () =>
      Object.entries({
        ...(await keptReplies(fox, searchId, savedId)),
        ...(await fetchedReplies(fox, letters, 'word', savedId)),
      })
        .filter(([, text]) => text.includes('letters hit'))
        .map(([route]) => route);
    const routes = await withText();
    t.ok(routes.length > 20);

    service.advance(11);
    const sent = sentFor('letters');
    t.same([await withText(), await outcome(fox, letters)], [[], 'licence-ended']);
    t.match(await fox.loadMore(searchId, letters), {
      records: { length: 0 },
      accessProblem: { code: 'licence-ended' },
    });
    t.match((await fox.get(`saved/${savedId}`)).text, 'licence has ended');
    t.equal(sentFor('letters'), sent);
    await admit(fox, letters);
    t.same(await withText(), routes);
    t.match(await fox.loadMore(searchId, letters), { records: { length: 20 }, accessProblem: null });
  },
);

t.test(
  'a renewal before the end keeps the access while it waits, and accepting often piles up nothing',
  async (t) => {
    const fox = await logIn('fox');
    const renewal = (await accept(fox, letters)).json;
    t.same([renewal.state, await outcome(fox, letters)], ['pending', 10]);
    await decide(owl, letters, renewal.id, 'reject');
    t.equal(await outcome(fox, letters), 10);

    await setLicence(owl, songs, { admission: 'accept', days: 10 });
    const { id } = (await accept(fox, songs)).json;
    await passDays(8);
    for (let times = 0; times < 3; times++) t.equal((await accept(await logIn('fox'), songs)).json.id, id);
    await passDays(9);
    t.equal(await outcome(await logIn('fox'), songs), 10);
    await passDays(2);
    t.same(
      [await outcome(await logIn('fox'), songs), (await requestsOf(songs))[0].state],
      ['licence-ended', 'expired'],
    );
  },
);

t.test('whoever was revoked stays out, whatever they do, until the owner approves them', async (t) => {
  let fox = await logIn('fox');
  const { id } = (await accept(fox, songs)).json;
  await decide(owl, songs, id, 'revoke');
  t.equal(await outcome(fox, songs), 'licence-ended');
  const { code } = (
    await owl.post(`${licencePath(songs)}/invitations`, { json: { seats: 5, until: inDays(5) } })
  ).json;
  await fox.delete('api/account');
  await owl.delete(licencePath(songs));
  await setLicence(owl, songs, { admission: 'accept', terms: 'Other terms' });
  fox = await logIn('FOX');
  t.same(
    [(await accept(fox, songs)).status, (await accept(fox, songs, { invitation: code })).status],
    [403, 403],
  );
  await decide(owl, songs, id, 'approve');
  t.same(
    [await outcome(fox, songs), (await accept(fox, songs)).status, await outcome(fox, songs)],
    ['licence-needed', 201, 10],
  );
});

t.test('a revocation stops a request that waits in the queue, and a page that is on its way', async (t) => {
  await setLicence(owl, queue, { admission: 'accept' });
  const bee = await logIn('bee');
  const { id } = (await accept(bee, queue)).json;
  const held = gate();
  endpoint.onSearch = () => held;
  const downloads = [1, 2].map(() => table(bee, 'hits', { resource: queue }));
  const searchId = await bee.startSearch([queue]);
  await until(() => sentFor('queue') === 1);
  await decide(owl, queue, id, 'revoke');
  held.open();
  for (const rows of await Promise.all(downloads)) t.match(rows, { length: 1, 0: { problem: /has ended/ } });
  t.match(await bee.results(searchId), [{ accessProblem: { code: 'licence-ended' } }]);
  t.equal(sentFor('queue'), 1);
});

t.test(
  'the owner chooses whether new terms must be accepted, and a change of admission admits nobody',
  async (t) => {
    const [ant, bee] = [await logIn('ant'), await logIn('bee')];
    const versions = [];
    const set = async (terms, more) =>
      versions.push((await setLicence(owl, laws, { admission: 'approve', terms, ...more })).termsVersion);
    await set('One\r\n');
    const { until: end } = (await admit(ant, laws, { until: inDays(3) })).json;
    await accept(bee, laws);
    await set('One');
    await set('Two');
    t.equal(await outcome(ant, laws), 10);
    await set('Three', { acceptAgain: true });
    await set('Three');
    t.same([versions, await outcome(ant, laws)], [[1, 1, 2, 3, 3], 'licence-needed']);
    t.match(
      [(await accept(ant, laws)).json, await outcome(ant, laws)],
      [{ state: 'approved', until: end }, 10],
    );
    const own = (await ant.get('api/account')).json.licences.filter(({ resource }) => resource === laws);
    t.same(
      own.map(({ terms }) => terms),
      ['One', 'Three'],
    );
    await set('Three', { admission: 'accept' });
    t.equal(await outcome(bee, laws), 'request-pending');
  },
);

t.test('required permissions hold for the request and for each search', async (t) => {
  await setLicence(owl, diaries, { admission: 'accept', requires: ['licence.academic'] });
  t.equal((await accept(await logIn('ant'), diaries)).status, 403);
  const teacher = await logIn({ ...principal('ant'), eduPersonScopedAffiliation: ['faculty@a.example'] });
  t.same([(await accept(teacher, diaries)).status, await outcome(teacher, diaries)], [201, 10]);
  t.equal(await outcome(await logIn('ant'), diaries), 'permission-missing');
});

t.test("a parent is no way round a part's admission, and its other parts are searched", async (t) => {
  await setLicence(owl, endpoint.id('secret'), { admission: 'approve' });
  const rows = await table(await logIn('ant'), 'hits', { resource: endpoint.id('archive'), limit: 1 });
  t.same(rows.flatMap(({ left }) => left?.split(' ')[0] ?? []).sort(), ['other', 'sample']);
  t.same([sentFor('archive'), sentFor('secret')], [0, 0]);
  t.match(rows.find(({ problem }) => problem).problem, /terms\?resource=.*secret/);
});

t.test("a class's seats hold when all join at once, and its leader sees who has", async (t) => {
  await setLicence(owl, lessons, { admission: 'approve', days: 365 });
  const path = `${licencePath(lessons)}/invitations`;
  const { id, code } = (
    await owl.post(path, { json: { seats: 5, until: inDays(2), leader: 'Bat@a.example' } })
  ).json;
  const pupils = await Promise.all(Array.from({ length: 12 }, (_, index) => logIn(`pupil${index}`)));
  const replies = await Promise.all(pupils.map((pupil) => accept(pupil, lessons, { invitation: code })));
  t.same(replies.map(({ status }) => status).sort(), [...Array(5).fill(201), ...Array(7).fill(409)]);
  const seated = replies.findIndex(({ status }) => status === 201);
  t.same(
    [
      (await accept(pupils[seated], lessons, { invitation: code })).status,
      await outcome(pupils[seated], lessons),
    ],
    [201, 10],
  );
  t.equal((await accept(pupils[0], trials, { invitation: code })).status, 404);

  const bat = await logIn('bat');
  t.match((await bat.get(path)).json, [{ joined: { length: 5 } }]);
  t.match((await bat.get('account')).text, new RegExp(`5 of 5 seats.*pupil${seated}@`, 's'));
  t.same(
    [(await pupils[0].get(path)).status, (await bat.get(`${licencePath(lessons)}/requests`)).status],
    [403, 403],
  );
  await owl.delete(`${path}/${id}`);
  t.equal((await accept(pupils[seated], lessons, { invitation: code })).status, 404);
  await passDays(3);
  t.equal(await outcome(await logIn(`pupil${seated}`), lessons), 'licence-ended');
});

t.test('the owner of an authOnly corpus gets totals, and no name anywhere', async (t) => {
  t.equal((await owl.send('PUT', licencePath(press), { json: { admission: 'approve' } })).status, 400);
  await setLicence(owl, press, { admission: 'accept' });
  service.log.length = 0;
  const ids = [];
  for (const client of [await logIn('shy'), await logIn('coy')]) {
    ids.push((await accept(client, press, { purpose: 'shy' })).json.id);
    await client.search([press]);
  }
  t.same(await requestsOf(press), [{ state: 'approved', count: 2 }]);
  t.match(await reportOf(press), { length: 1, 0: { userID: null, holders: 2, searches: 2, hits: 20 } });
  const pages = ['licences', `licences/holders?resource=${encodeURIComponent(press)}`];
  const stored = await service.parts.database.selectFrom('licence_requests').selectAll().execute();
  const seen = [
    ...(await Promise.all(pages.map((page) => owl.get(page)))).map(({ text }) => text),
    JSON.stringify(stored),
  ];
  t.notMatch(
    seen.join() + JSON.stringify(service.log.filter(({ audit }) => audit === 'licence')),
    /\b(shy|coy)@/,
  );
  t.equal((await decide(owl, press, ids[0], 'revoke')).status, 404);
});

t.test(
  "the report counts each holder's use in a period, and outlives their account by two years",
  async (t) => {
    await setLicence(owl, reported, { admission: 'approve', days: 100 });
    const firstDay = inDays(-1).slice(0, 10);
    let cat = await logIn('cat');
    await decide(owl, reported, (await accept(cat, reported, { purpose: '=1+1' })).json.id, 'approve');
    await accept(await logIn('waiting'), reported);
    await cat.loadMore((await cat.search([reported], { query: 'secretquery' })).id, reported);
    await passDays(10);
    cat = await logIn('cat');
    await table(await cat.script(), 'hits', { resource: reported, limit: 'all' });
    await table(cat, 'counts', { resource: reported });
    const useIn = async (query) =>
      (await reportOf(reported, query)).map(({ searches, hits }) => [searches, hits]);
    const middle = inDays(-5).slice(0, 10);
    t.same(
      [
        await useIn(),
        await useIn(`&from=${firstDay}&to=${middle}`),
        await useIn(`&from=${middle}`),
        await useIn('&to=2001-01-01'),
      ],
      [[[3, 50]], [[1, 20]], [[2, 30]], []],
    );
    const { text } = await owl.get(`${licencePath(reported)}/report?spreadsheet=true`);
    t.match(
      text,
      /^\ufeffuserID,name,institution,purpose,termsVersion,from,until,state,searches,hits\r\ncat@a.example,,University a,'=1\+1,1,/,
    );

    await cat.delete('api/account');
    t.equal(await outcome(await logIn('cat'), reported), 'licence-ended');
    for (const [days, expected] of [
      [729, [{ userID: 'cat@a.example', state: 'expired', hits: 50 }]],
      [3, []],
    ]) {
      await passDays(days);
      await deleteExpired(service.parts.database, service.parts.now());
      const rows = await reportOf(reported);
      t.match([rows.length, rows], [expected.length, expected]);
    }
  },
);

t.test('a page that was open during a change does not undo it', async (t) => {
  const id = endpoint.id('stale');
  const post = (path, form) => owl.post(`licences${path}`, { form: { resource: id, ...form } });
  await setLicence(owl, id, { admission: 'approve', terms: 'Old.' });
  const [, revision] = /<small>stale<[^]*?name="revision" value="(\d+)"/.exec(
    (await owl.get('licences')).text,
  );
  await setLicence(owl, id, { admission: 'approve', terms: 'New.' });
  t.equal((await post('', { admission: 'approve', terms: 'Old.', revision })).status, 409);
  t.equal((await owl.get(licencePath(id))).json.terms, 'New.');

  const fox = await logIn('fox');
  const request = (await admit(fox, id)).json.id;
  await decide(owl, id, request, 'revoke');
  t.equal((await post('/decide', { decision: 'approve', request: `${request} pending` })).status, 409);
  t.equal(await outcome(fox, id), 'licence-ended');
  t.equal((await post('/decide', { decision: 'approve', request: `${request} revoked` })).status, 303);
  t.same(
    (await requestsOf(id)).map(({ state }) => state),
    ['revoked', 'approved'],
    'the revocation stays on record',
  );
  t.match((await fox.search([id]))[0].records, { length: 10 });
  t.equal((await owl.get(`${licencePath(id)}/report?from=2031-01-02&to=2031-01-01`)).status, 400);
});

t.test('an application outlasts joining a class, and its purpose outlasts new terms', async (t) => {
  const id = endpoint.id('stale');
  const mole = await logIn('mole');
  const own = async () => (await requestsOf(id)).filter(({ userID }) => userID === 'mole@a.example');
  const purpose = 'x\r\n'.repeat(2000);
  const { termsVersion } = (await owl.get(licencePath(id))).json;
  t.equal((await mole.post('licences/terms', { form: { resource: id, termsVersion, purpose } })).status, 303);
  const { code } = (
    await owl.post(`${licencePath(id)}/invitations`, { json: { seats: 1, until: inDays(9) } })
  ).json;
  await accept(mole, id, { invitation: code });
  t.same(
    (await own()).map(({ state }) => state),
    ['pending', 'approved'],
  );
  await decide(owl, id, (await own())[0].id, 'approve');
  await setLicence(owl, id, { admission: 'approve', terms: 'Newer.', acceptAgain: true });
  t.match((await accept(mole, id)).json, { state: 'approved', purpose: 'x\n'.repeat(2000).trim() });
});

t.test('a pasted list loses what stood around its userIDs', async (t) => {
  const pasted = `a@x.example. 'b@x.example', (c@x.example) mailto:d@x.example e@x.example\u200b "f@x.example","o'g@x.example" **h@x.example** i@x.example<mailto:i@x.example> j@x.example?subject=hi`;
  const { managers } = (
    await owl.send('PUT', licencePath(endpoint.id('stale')), { json: { managers: [pasted] } })
  ).json;
  t.same(
    managers,
    ['a', 'b', 'c', 'd', 'e', 'f', "o'g", 'h', 'i', 'j'].map((name) => `${name}@x.example`),
  );
});

t.test("a collection's licence holds for the lines of a part that has left the catalogue", async (t) => {
  const service = await startService(t, { endpoints: [{ url: endpoint.url, owners: ['owl@a.example'] }] });
  const [owl, fox] = [await service.login('owl'), await service.login('fox')];
  const archive = endpoint.id('archive');
  await setLicence(owl, archive, { admission: 'accept' });
  const request = (await accept(fox, archive)).json.id;
  const searchId = (await searchPage(fox, { resource: endpoint.id('other') })).url.split('/').at(-1);
  const savedId = (await fox.post('api/saved', { json: { searchId } })).json.id;
  const hasText = async () =>
    Object.values(await keptReplies(fox, searchId, savedId)).some((text) => text.includes('other hit'));
  const reload = (enabled) =>
    service.reload({ endpoints: [{ url: endpoint.url, owners: ['owl@a.example'], enabled }] });
  await reload(false);
  t.ok(await hasText(), 'a holder keeps them');
  await reload(true);
  await until(async () => (await fox.get('rest/resources')).json.length > 0);
  await decide(owl, archive, request, 'revoke');
  await reload(false);
  t.notOk(await hasText());
  t.match(
    (await fox.get(`search/${searchId}/count?by=keyword`)).text,
    'The search lacks lines of 1 resource',
  );
});
