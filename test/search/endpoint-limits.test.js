import t from 'tap';
import { until } from '../support/basics.js';
import {
  gate,
  hitsView,
  oneHit,
  record,
  records,
  sessionValue,
  startEndpoint,
  startServer,
} from '../support/endpoint.js';
import { ECHOING_REPLY, manyHits, manyResources } from '../support/hostile.js';
import { startService } from '../support/service.js';

t.test('a reply cannot grow many times its size', async (t) => {
  const endpoint = await startEndpoint(t);
  const owl = await (await startService(t, { endpoints: [endpoint] })).login('owl');
  const resultOf = async (reply) => (
    (endpoint.onSearch = () => reply),
    (await owl.search([endpoint.id('auth')]))[0]
  );

  t.match((await resultOf(ECHOING_REPLY)).exception, {
    klass: 'too-large',
    message: 'repeat pids and links',
  });
  const short = records([record(hitsView('x'), 'ref="https://e.example/e"')], 1, sessionValue('e'));
  t.match(
    await resultOf(short),
    { records: [{ ref: 'https://e.example/e' }] },
    'one letter is no secret to blank',
  );
  for (const huge of ['x'.repeat(2_100_000), '<h:Hit>x</h:Hit>'.repeat(21_000)]) {
    t.match(await resultOf(records([record(hitsView(huge)), record(hitsView('kept'))])), {
      texts: ['kept'],
      diagnostics: [{ uri: /\/70$/, diagnostic: '1 hits were left out' }],
    });
  }
});

t.test('an endpoint that lists 26,000 resources gets a share of the catalogue and of /sru', async (t) => {
  const greedy = await startEndpoint(t, {
    resources: manyResources(26_000),
    onSearch: () => oneHit('greedy'),
  });
  const sound = await startEndpoint(t);
  const client = (await startService(t, { endpoints: [greedy, sound] })).client();
  t.equal((await client.get('rest/resources')).json.length, 5003);
  t.match((await client.get('status')).text, '21000 resources are left out');
  const { text } = await client.get('sru?query=word&maximumRecords=10&startRecord=1001');
  t.match(text, 'open hit 1');
  t.match(text, `${greedy.url}: only 1000 of its 5000 resources were searched`);
  t.equal(greedy.searches.length, 1000);
});

t.test('when the catalogue is full, the endpoints that list the most lose resources', async (t) => {
  const endpoints = await Promise.all(
    [90, 10, 60].map((count) => startEndpoint(t, { resources: manyResources(count) })),
  );
  const service = await startService(t, { endpoints, limits: { catalogueResources: 100 } });
  const sizes = () =>
    service.parts.catalogue.snapshot.endpoints.map(({ resources, scan }) => [
      resources.length,
      scan.description.omitted,
    ]);
  t.same(sizes(), [
    [45, 45],
    [10, 0],
    [45, 15],
  ]);
  await service.restart({}, false);
  t.same(
    sizes(),
    [
      [45, 45],
      [10, 0],
      [45, 15],
    ],
    'also as it is stored',
  );
});

t.test('a registry that lists too much is refused, and its last list stays', async (t) => {
  const endpoint = await startEndpoint(t);
  let rows = [{ pk: 0, fields: { uri: endpoint.url } }];
  const registry = await startServer(t, ({ url }) => JSON.stringify(url.endsWith('FCSEndpoint') ? rows : []));
  const service = await startService(t, {
    registry: { url: registry.origin },
    network: { allowPrivateAddresses: true },
  });
  rows = Array.from({ length: 1001 }, (_, pk) => ({ pk, fields: { uri: `${endpoint.url}${pk}` } }));
  await service.restart();
  t.match(service.parts.catalogue.registry, {
    endpoints: { length: 1 },
    problem: 'more than 1000 FCS endpoints',
  });
});

t.test("5,000 hits where 10 were asked do not cost a sound endpoint's result", async (t) => {
  const flood = manyHits(5000, 10);
  const greedy = await startEndpoint(t, { resources: manyResources(4), onSearch: () => flood });
  const othersHaveAnswered = gate();
  const sound = await startEndpoint(t, { total: 30, onSearch: async () => void (await othersHaveAnswered) });
  const client = (
    await startService(t, { endpoints: [greedy, sound], limits: { recordsPerSearch: 750 } })
  ).client();

  const id = await client.startSearch([...greedy.ids, sound.id('open')]);
  await until(async () => (await client.get(`rest/search/${id}/metaonly`)).json.inProgress === 1);
  othersHaveAnswered.open();
  const results = await client.results(id);
  t.match(results.at(-1), { exception: null, numberOfRecordsLoaded: 10 });
  t.same(
    results
      .slice(0, -1)
      .map(({ exception, records }) => exception?.klass ?? records.length)
      .sort(),
    [250, 250, 'limit', 'limit'],
  );
  t.match(
    results.find(({ records }) => records.length === 250),
    {
      numberOfRecords: 5000,
      nextRecordPosition: 251,
      diagnostics: [{ diagnostic: 'more records than were asked for' }],
    },
  );
  t.match(await client.loadMore(id, sound.id('open')), { exception: null, numberOfRecordsLoaded: 20 });
});
