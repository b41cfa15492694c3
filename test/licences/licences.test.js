import { sql } from 'kysely';
import t from 'tap';
import { hitsView, numberedHits, record, records, startEndpoint } from '../support/endpoint.js';
import { licencePath, setLicence } from '../support/licences.js';
import { plain, searchPage, sru, table } from '../support/routes.js';
import { principal, startService } from '../support/service.js';

const restriction = 'authOnly';
const endpoint = await startEndpoint(t, {
  total: 100,
  resources: [
    { pid: 'open' },
    { pid: 'press', restriction },
    {
      pid: 'archive',
      restriction,
      children: [
        { pid: 'novels', restriction },
        { pid: 'poems', restriction },
      ],
    },
  ],
});
const [press, archive, novels, poems] = ['press', 'archive', 'novels', 'poems'].map(endpoint.id);
const service = await startService(t, {
  endpoints: [{ url: endpoint.url, owners: ['Owl@a.example'] }],
  limits: { searchesPerMinute: 10_000, loginsPerMinute: 10_000 },
});
// Noon of a day that is not the last of its year, so that no budget is new in the middle of a test.
service.advance((Date.UTC(new Date().getUTCFullYear() + 1, 5, 1, 12) - Date.now()) / 60_000);
const logIn = service.loginAhead;
let owl = await logIn('owl');
const hitsOf = async (client, resource, fields) =>
  (await table(client, 'hits', { resource, limit: 'all', ...fields })).filter(({ position }) => position)
    .length;
const leftOf = async (client, id) => (await client.get(licencePath(id))).json.left;

t.test('only an owner sets a licence, on a restricted resource, and everybody can read it', async (t) => {
  const put = async (client, id, json) => (await client.send('PUT', licencePath(id), { json })).status;
  t.same(
    [
      await put(await logIn('fox'), press, { wordsPerHit: 0 }),
      await put(await logIn({ mail: ['owl@a.example'] }), press, {}),
      await put(owl, endpoint.id('open'), {}),
      await put(owl, endpoint.id('none'), {}),
      await put(owl, press, { wordsperhit: 5 }),
      await put(owl, press, { hitsPerDay: -1 }),
      await put(owl, press, { wordsPerHit: 50, hitsPerYear: 900 }),
    ],
    [403, 403, 400, 404, 400, 400, 200],
  );
  t.strictSame((await service.client().get(licencePath(press))).json, {
    resource: press,
    admission: 'login',
    termsVersion: 1,
    wordsPerHit: 50,
    hitsPerYear: 900,
  });
  await owl.search([press, archive]);
  t.same(
    [endpoint.last('press').claims.licences, 'licences' in endpoint.last('archive').claims],
    [['press'], false],
  );
  t.equal((await owl.delete(licencePath(press))).status, 204);
  t.equal((await owl.get(licencePath(press))).status, 404);
  t.match(
    service.log.filter(({ audit }) => audit === 'licence'),
    [{ userID: 'owl@a.example', limits: { wordsPerHit: 50 } }, { limits: null }],
  );
});

t.test('a budget holds in parallel, on every route, and says when there is more', async (t) => {
  await setLicence(owl, press, { hitsPerDay: 25 });
  const fox = await logIn('fox');
  const kept = await fox.search([press]);
  t.match(
    (await searchPage(fox, { resource: press })).text,
    /spends your budget at press: 25 hits a day \(5 left\)/,
  );
  const script = await fox.script();
  const shares = await Promise.all(
    Array.from({ length: 12 }, (_, index) => hitsOf(index % 2 ? fox : script, press)),
  );
  t.equal(
    shares.reduce((sum, hits) => sum + hits),
    5,
    'hits up to the limit are delivered',
  );

  const sent = endpoint.searches.length;
  const when = /There is more on \d{4}-06-02 at 00:00 UTC/;
  const refused = { accessProblem: { code: 'budget-spent', message: when }, diagnostics: [{ uri: /\/68$/ }] };
  t.match(await fox.search([press]), [{ ...refused, records: { length: 0 } }]);
  t.match(await fox.loadMore(kept.id, press), { ...refused, records: { length: 10 } });
  t.match(await table(fox, 'hits', { resource: press }), [{ position: null, problem: when }]);
  t.match(await sru(script, { 'x-fcs-context': 'press' }), {
    hits: { length: 0 },
    diagnostics: [{ uri: /\/68$/, details: when }],
  });
  t.match((await searchPage(fox, { resource: press })).text, when);
  t.equal(endpoint.searches.length, sent, 'nothing is sent');

  t.match(await table(fox, 'counts', { resource: press }), [{ total: 100, problem: null }]);
  t.match(await sru(script, { 'x-fcs-context': 'press', maximumRecords: 0 }), {
    total: 100,
    diagnostics: { length: 0 },
  });
  for (const page of ['account', 'search'])
    t.match(plain((await fox.get(page)).text), '25 hits a day (0 left)');
  t.equal(await hitsOf(await logIn('hare'), press), 25, 'each person has their own');
  t.equal(endpoint.last('press').claims.sub, '');
  t.match(await (await logIn({})).search([press]), [{ accessProblem: { code: 'identifier-missing' } }]);
});

t.test('only hits that are handed on are charged', async (t) => {
  const mole = await logIn('mole');
  await table(mole, 'counts', { resource: press });
  endpoint.onSearch = (request) =>
    numberedHits({ parameters: { ...request.parameters, maximumRecords: 60 } }, 100);
  t.same([await hitsOf(mole, press, { limit: 3 }), await leftOf(mole, press)], [3, { today: 22 }]);
  const first = await mole.search([press]);
  t.match(
    [first, await leftOf(mole, press)],
    [[{ records: { length: 10 }, accessProblem: null }], { today: 12 }],
  );
  t.match(await mole.loadMore(first.id, press, 50), {
    texts: { length: 22, 10: 'hit 11 ', 21: 'hit 22 ' },
    numberOfRecords: 100,
    nextRecordPosition: 23,
    accessProblem: { code: 'budget-spent' },
  });

  const three = record(hitsView('a <h:Hit>b</h:Hit>').repeat(3));
  endpoint.onSearch = () => records(Array(10).fill(three), 100);
  t.match(
    await (await logIn('wasp')).search([press]),
    [{ records: { length: 25 }, accessProblem: { code: 'budget-spent' } }],
    'a record may hold several',
  );
  endpoint.onSearch = undefined;
});

t.test('nothing but time refills a budget', async (t) => {
  await (await logIn('fox')).delete('api/account');
  await owl.delete(licencePath(press));
  await setLicence(owl, press, { hitsPerDay: 25, hitsPerYear: 30 });
  await service.restart();
  t.equal(await hitsOf(await logIn(principal('FOX')), press), 0);
  t.notMatch(
    JSON.stringify(await service.parts.database.selectFrom('licence_use').selectAll().execute()),
    /fox/i,
  );
  service.advance(24 * 60);
  const rows = await table(await logIn('fox'), 'hits', { resource: press });
  t.match([rows.length, rows[5].problem], [6, /more on \d{4}-01-01/]);
  service.advance(220 * 24 * 60);
  t.equal(await hitsOf(await logIn('fox'), press), 25);
  owl = await logIn('owl');
});

t.test("a part has its parent's licence or its own, and its parent is no way round that", async (t) => {
  await setLicence(owl, archive, { hitsPerDay: 50 });
  await setLicence(owl, novels, { hitsPerDay: 12, wordsPerHit: 2 });
  const ant = await logIn('ant');
  t.match((await ant.search([archive]))[0].texts, { length: 10, 0: '…1 word' });
  t.same(endpoint.last('archive').claims.licences, ['archive', 'novels']);
  t.same([await hitsOf(ant, novels), await leftOf(ant, poems)], [2, { today: 40 }]);
  const rows = await table(ant, 'hits', { resource: archive });
  t.same(
    [...new Set(rows.filter(({ position }) => position).map(({ resource }) => resource))],
    [poems],
    'its other parts are still searched',
  );
  t.same([endpoint.last('poems').claims.licences, await leftOf(ant, archive)], [['poems'], { today: 0 }]);
});

t.test('without scripts, a token neither searches nor reads what a session fetched', async (t) => {
  await setLicence(owl, press, { scripts: false });
  const [script, { id }] = [await owl.script(['search', 'read']), await owl.search([press])];
  const saved = (await owl.post('api/saved', { json: { searchId: id } })).json;
  t.match(await script.search([press]), [
    { records: { length: 0 }, accessProblem: { code: 'delegation-refused' } },
  ]);
  t.equal((await script.get(`rest/search/${id}`)).status, 404);
  t.match((await script.get(`api/saved/${saved.id}`)).json.results, [{ withheld: true }]);
});

t.test('if a budget cannot be checked, the resource is not searched', async (t) => {
  await setLicence(owl, press, { hitsPerDay: 25 });
  const bee = await logIn('bee');
  const sent = endpoint.searches.length;
  await sql`alter table licence_use rename to elsewhere`.execute(service.parts.database);
  t.match(await bee.search([press]), [{ records: { length: 0 }, exception: { klass: 'internal' } }]);
  await sql`alter table elsewhere rename to licence_use`.execute(service.parts.database);
  t.equal(endpoint.searches.length, sent);
});
