import t from 'tap';
import { until } from '../support/basics.js';
import { envelope, explain, gate, oneHit, startEndpoint, startServer } from '../support/endpoint.js';
import { startService } from '../support/service.js';

const one = (t, pid, more) => startEndpoint(t, { resources: [{ pid }], ...more });
const resources = async (service, query = '') => (await service.client().get(`rest/resources${query}`)).json;
const handles = async (service, query) => (await resources(service, query)).map(({ handle }) => handle);

function startRegistry(t, entries) {
  const rows = (list) => JSON.stringify(list.map((fields, index) => ({ pk: index + 1, fields })));
  const models = {
    FCSEndpoint: rows(entries),
    Centre: rows([
      { name: 'North Centre', website_url: 'https://north.example/', consortium: 1 },
      { name: 'South Centre', consortium: 2 },
    ]),
    Consortium: rows([{ name: 'CLARIN-N' }, { name: 'South CLARIN' }]),
  };
  return startServer(t, ({ url }) => models[url.replace('/api/model/', '')]);
}

t.test('the registry and the configuration make one catalogue, which outlasts the registry', async (t) => {
  const [north, south, orphan, disabled, own, unregistered] = await Promise.all(
    ['n', 's', 'same', 'd', 'same', 'u'].map((pid) => one(t, pid)),
  );
  const registry = await startRegistry(t, [
    { centre: 1, uri: north.url },
    { centre: 2, uri: ` ${south.url} ` },
    { centre: null, uri: orphan.url },
    { centre: 1, uri: disabled.url },
    { centre: 1, uri: 'file:///x' },
  ]);
  const service = await startService(t, {
    registry: { url: registry.origin },
    network: { allowPrivateAddresses: true },
    endpoints: [
      { url: own.url },
      { url: south.url, institution: 'Renamed', overrideOnly: true },
      { url: disabled.url, enabled: false },
      { url: unregistered.url, overrideOnly: true },
    ],
  });
  const all = await resources(service);
  t.same(
    all.map(({ id }) => id),
    [own.id('same'), north.id('n'), south.id('s'), orphan.id('same')],
    'one pid at two endpoints is kept twice',
  );
  t.match(
    all.map(({ endpointInstitution }) => endpointInstitution),
    [
      { sideloaded: true },
      { name: { en: 'North Centre' }, link: 'https://north.example/', consortium: 'CLARIN-N' },
      { name: { en: 'Renamed' }, consortium: 'South CLARIN' },
      { name: { en: '127.0.0.1' } },
    ],
  );
  t.equal(disabled.requests.length + unregistered.requests.length, 0);
  t.same((await service.client().get('rest/consortia')).json, ['CLARIN-N', 'South CLARIN']);
  t.same(
    [
      await handles(service, '?x-consortia=south clarin'),
      await handles(service, '?x-consortia=CLARIN-N, South CLARIN'),
    ],
    [['s'], ['n', 's']],
  );

  registry.close();
  await service.restart();
  t.equal((await handles(service)).length, 4);
  t.match(
    (await service.client().get('status')).text,
    'The Centre Registry could not be read, so its list is stale',
  );
});

t.test('a registered URL may not lead to a private address', async (t) => {
  const inner = await one(t, 'inner');
  const service = await startService(t, {
    registry: { url: (await startRegistry(t, [{ centre: 1, uri: inner.url }])).origin },
  });
  t.same([await handles(service), inner.requests.length], [[], 0]);
  t.match((await service.client().get('status')).text, 'leads to a private or loopback address');
});

t.test('a slow endpoint holds back no other, and readiness waits for the first scan', async (t) => {
  const held = gate();
  const [slow, quick] = await Promise.all([one(t, 'slow', { onExplain: () => held }), one(t, 'quick')]);
  const service = await startService(t, { endpoints: [slow, quick], ready: false });
  const status = async (path) => (await service.client().get(path)).status;
  await until(async () => (await handles(service)).length > 0 && service.parts.federation.ready);
  t.same([await handles(service), await status('healthz'), await status('readyz')], [['quick'], 200, 503]);
  held.open();
  await until(async () => (await status('readyz')) === 200);

  quick.onExplain = slow.onExplain = () => null;
  await service.restart({}, false);
  t.same(await handles(service), ['slow', 'quick'], 'after a restart the stored catalogue serves at once');
  t.ok(service.parts.catalogue.ready);
});

t.test('rescans follow the schedule, and a failed one keeps the last good data as stale', async (t) => {
  const endpoint = await one(t, 'first');
  const service = await startService(t, { endpoints: [endpoint] });
  const after = async (minutes) => (
    service.advance(minutes),
    await service.scan(),
    (await resources(service))[0]
  );
  const { etag } = (await service.client().get('rest/resources')).headers;
  const conditional = async () =>
    (await service.client().get('rest/resources', { headers: { 'if-none-match': etag } })).status;
  endpoint.onExplain = () => explain([{ pid: 'second' }]);
  t.same([(await after(700)).handle, await conditional()], ['first', 304]);
  t.same([(await after(21)).handle, await conditional()], ['second', 200]);
  endpoint.onExplain = () => '';
  t.match(await after(721), { handle: 'second', stale: true });
  endpoint.onExplain = undefined;
  t.match(await after(1), { handle: 'first', stale: undefined }, 'a failure is retried soon');
  endpoint.onExplain = () => explain([]);
  t.match(await after(721), { handle: 'first', stale: true }, 'an empty description takes a second scan');
  t.equal(await after(1), undefined);
});

t.test('SRU 1.2 and legacy endpoints are searched in their own terms', async (t) => {
  const older = await one(t, 'a', { onExplain: () => explain([{ pid: 'a' }], '1.2') });
  const legacy = await one(t, 'b', {
    onExplain: ({ parameters }) =>
      parameters.scanClause
        ? envelope('scanResponse', '<s:terms><s:term><s:value>b</s:value></s:term></s:terms>', '1.1')
        : envelope('explainResponse', '<s:record/>', '1.1'),
    onSearch: () => oneHit('old'),
  });
  const service = await startService(t, { endpoints: [older, legacy] });
  await service.client().search([older.id('a'), legacy.id('b')]);
  const common = { operation: 'searchRetrieve', query: 'word', startRecord: '1', maximumRecords: '10' };
  t.strictSame(older.searches[0].parameters, {
    ...common,
    version: '1.2',
    recordSchema: 'http://clarin.eu/fcs/resource',
    'x-fcs-context': 'a',
  });
  t.strictSame(legacy.searches[0].parameters, {
    ...common,
    version: '1.1',
    recordSchema: 'http://clarin.eu/fcs/1.0',
    'x-cmd-context': 'b',
  });
  t.equal((await resources(service))[1].endpoint.protocol, 'LEGACY');
});
