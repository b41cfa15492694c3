import t from 'tap';
import { startCorpusEndpoint } from '../support/corpus-endpoint.js';
import { startDemo } from '../support/demo.js';
import { explain, numberedHits, refusal, startEndpoint } from '../support/endpoint.js';
import { publicKeyFile, startGuard } from '../support/guard.js';
import { rowsIn, searchPage, sru, table } from '../support/routes.js';
import { startService } from '../support/service.js';

const pidsOf = (rows) =>
  rows.map(({ resource, problem }) => resource.split('#')[1] + (problem ? '!' : '')).sort();

t.test('the open part of a licensed corpus is found once, with or without a login', async (t) => {
  const demo = await startDemo(t);
  const query = 'Leseprobe';
  for (const client of [await demo.login('Demo Owl'), demo.client()]) {
    const { url, text } = await searchPage(client, { query, choice: 'all' });
    const hits = (rows) => rows.filter(({ keyword }) => keyword).length;
    t.match(text, ' 1 hit in 1 of ');
    t.same(
      [
        hits(rowsIn(await client.get(`${url}/download?format=jsonl`))),
        hits(rowsIn(await client.post(`${url}/all-hits`, { form: { format: 'jsonl' } }))),
        hits(await table(client, 'hits', { query })),
        (await table(client, 'counts', { query })).reduce((sum, { total }) => sum + total, 0),
        (await sru(client, { query })).total,
        (await sru(client, { query, 'x-fcs-context': 'demo:newspapers,demo:newspapers-sample' })).total,
      ],
      [1, 1, 1, 1, 1, 1],
    );
    const resource = ['newspapers', 'news'].map((name) => demo.resource(name).id);
    t.match(
      (await searchPage(client, { query, choice: 'all', hasTree: true, resource })).text,
      ' 0 hits in 0 of ',
    );
  }
});

t.test('a user whom the parent refuses gets the parts that are open to them', async (t) => {
  const personal = (pid, children) => ({ pid, restriction: 'personalIdentifier', children });
  const resources = [
    personal('all', [
      { pid: 'open' },
      { pid: 'academic', restriction: 'authOnly' },
      personal('own'),
      personal('closed', [{ pid: 'deep' }]),
    ]),
  ];
  const endpoint = await startEndpoint(t, {
    resources,
    onSearch: (request) =>
      request.token && ['all', 'closed'].includes(request.parameters['x-fcs-context'])
        ? refusal(68)
        : undefined,
  });
  const service = await startService(t, { endpoints: [endpoint] });
  const expected = [
    [await service.login('fox'), ['academic', 'all!', 'closed!', 'deep', 'open', 'own']],
    [await service.login({}), ['academic', 'all!', 'deep', 'open']],
    [service.client(), ['all!', 'deep', 'open']],
  ];
  for (const [client, pids] of expected) {
    const hits = 3 * pids.filter((pid) => !pid.endsWith('!')).length;
    t.same(pidsOf(await table(client, 'counts', { resource: 'all' })), pids);
    t.equal((await sru(client, { 'x-fcs-context': 'all' })).total, hits);
    const { url, text } = await searchPage(client, { choice: 'all' });
    t.match(text, ` ${hits} hits in ${hits / 3} of ${pids.length} resources`);
    t.same([...new Set(pidsOf(rowsIn(await client.get(`${url}/download?format=jsonl`))))], pids);
  }
});

t.test(
  'a part that two resources above it cover is not asked a third time, and a double is said',
  async (t) => {
    const inner = { pid: 'inner', restriction: 'personalIdentifier', children: [{ pid: 'sample' }] };
    const endpoint = await startEndpoint(t, {
      resources: [{ pid: 'outer', restriction: 'authOnly', children: [inner] }],
      onSearch: ({ claims, parameters: { 'x-fcs-context': pid } }) =>
        pid === 'inner' && !claims?.sub.startsWith('owl') ? refusal(claims ? 68 : 3) : undefined,
    });
    const service = await startService(t, { endpoints: [endpoint] });
    t.same(pidsOf(await table(service.client(), 'counts')), ['inner!', 'outer!', 'sample']);
    t.same(pidsOf(await table(await service.login('fox'), 'counts')), ['inner!', 'outer']);
    t.match(
      (await table(await service.login('owl'), 'counts')).map(({ problem }) => problem).join(),
      'may count twice',
    );
  },
);

t.test("a parent's note that its part needs a login is only for those who have none", async (t) => {
  const resources = [
    { pid: 'mixed', children: [{ pid: 'free' }, { pid: 'secret', restriction: 'authOnly' }] },
  ];
  const upstream = await startCorpusEndpoint(t, { resources, tls: false });
  const service = await startService(t);
  const guard = await startGuard(t, upstream, {
    aggregators: [{ issuer: service.url, publicKey: await publicKeyFile() }],
    resources: [{ pid: 'secret', restriction: 'authOnly' }],
  });
  await service.restart({ endpoints: [{ url: guard.url }] });
  const noteFor = async (client) =>
    (await table(client, 'counts', { query: 'text' })).find(({ resource }) => resource.endsWith('#mixed'))
      .problem;
  const owl = await service.login('owl');
  t.match(await noteFor(service.client()), /^Not searched: secret/);
  t.equal(await noteFor(owl), 'Any text that this resource has outside its parts was not searched.');
  t.match((await owl.search([`${guard.url}#mixed`], { query: 'text' }))[0].diagnostics, [
    { diagnostic: /outside its parts/ },
    { diagnostic: /only when they are chosen themselves/ },
  ]);

  const note = refusal(3, 'secret needs a login').match(/<s:diagnostics>.*<\/s:diagnostics>/)[0];
  const noting = await startEndpoint(t, {
    resources,
    onSearch: (request) =>
      request.token ? undefined : numberedHits(request, 3).replace('</s:records>', `$&${note}`),
  });
  await service.restart({ endpoints: [{ url: noting.url }] });
  t.same([await noteFor(owl), /needs a login/.test(await noteFor(service.client()))], [null, true]);
});

t.test(
  'a chosen resource that cannot take the query is named on the page and in its downloads',
  async (t) => {
    const basic = await startEndpoint(t, { onExplain: () => explain([{ pid: 'basic' }], '2.0', ['basic']) });
    const able = await startEndpoint(t, { resources: [{ pid: 'able' }] });
    const client = (await startService(t, { endpoints: [basic, able] })).client();
    const { url, text } = await searchPage(client, { query: '"word"', queryType: 'fcs', choice: 'all' });
    t.match(
      text,
      /3 hits in 1 of 1 resource.*Not searched These cannot take this type of query. 1 resource basic/,
    );
    for (const reply of [
      await client.get(`${url}/download?format=jsonl`),
      await client.post(`${url}/all-hits`, { form: { format: 'jsonl' } }),
    ])
      t.same(pidsOf(rowsIn(reply)), ['able', 'able', 'able', 'basic!']);
    t.same(basic.searches, []);
  },
);
