import t from 'tap';
import { Client } from '../support/client.js';
import { oneHit, startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';

const many = (count) => Array.from({ length: count }, (_, index) => ({ pid: `r${index}` }));

t.test('past a limit comes a clear refusal', async (t) => {
  const endpoint = await startEndpoint(t, {
    resources: many(4),
    onSearch: ({ parameters }) => (parameters.query === 'hang' ? null : undefined),
  });
  const limits = {
    searchesPerMinute: 2,
    loginsPerMinute: 2,
    queryLength: 50,
    bodyMegabytes: 0.01,
    recordsPerSearch: 7,
    queuedRequestsPerUser: 4,
    queuedRequests: 6,
  };
  const service = await startService(t, { endpoints: [endpoint], limits, trustedProxies: ['127.0.0.1'] });
  const from = (address) => new Client(service, { 'x-forwarded-for': address });
  const search = (client, query, ids = endpoint.ids) =>
    client.post('rest/search', { form: { query, 'resourceIds[]': ids } });
  const retry = { 'retry-after': /^\d+$/ };

  t.match(await search(from('192.0.2.1'), 'x'.repeat(51)), { status: 400, text: 'the limit is 50' });
  t.match(await search(from('192.0.2.1'), 'x'.repeat(20_000)), { status: 413, text: 'too large' });
  const capped = await from('192.0.2.1').search(endpoint.ids);
  t.same(capped.map(({ exception }) => exception?.klass).sort(), ['limit', 'limit', undefined, undefined]);
  await from('192.0.2.1').search(endpoint.ids);
  t.match(
    await search(from('198.51.100.9, 192.0.2.1'), 'x'),
    { status: 429, headers: retry, text: '2 per minute' },
    'only the proxy is believed',
  );

  const onCampus = await service.login('owl');
  onCampus.headers['x-forwarded-for'] = '192.0.2.1';
  t.equal((await search(onCampus, 'hang')).status, 201, 'a logged-in user counts alone');
  t.match(await search(onCampus, 'hang'), { status: 429, headers: retry, text: 'Your queue is full' });
  t.match(await search(from('192.0.2.2'), 'hang'), {
    status: 503,
    headers: retry,
    text: 'The queue of requests is full',
  });
  await service.login('fox');
  t.match(await service.client().get('login'), { status: 429, headers: retry });
  service.advance(1);
  t.equal((await service.client().get('login')).status, 302);
});

t.test('a long query counts for the memory that it takes in each request', async (t) => {
  const endpoint = await startEndpoint(t, { resources: many(10), onSearch: () => null });
  const limits = { queuedRequestsPerUser: 250, keptSearchMegabytes: 0.5 };
  const owl = await (await startService(t, { endpoints: [endpoint], limits })).login('owl');
  const search = (length, count) =>
    owl.post('rest/search', {
      json: { query: '語'.repeat(length), resourceIds: endpoint.ids.slice(0, count) },
    });
  t.match(
    await search(9000, 4),
    { status: 400, text: 'shorten the query' },
    'half of the memory for searches',
  );
  t.match([await search(2700, 10), await search(2700, 10)], [{ status: 201 }, { status: 429 }]);
  t.equal((await search(1, 10)).status, 201);
});

t.test('a class behind one address may fill half the queue with one query', async (t) => {
  const endpoint = await startEndpoint(t, { resources: many(4), onSearch: () => null });
  const limits = { queuedRequestsPerUser: 4, queuedRequests: 24 };
  const campus = (await startService(t, { endpoints: [endpoint], limits })).client();
  const statuses = [];
  for (const query of ['word', 'other', 'word', 'word', 'word']) {
    statuses.push((await campus.post('rest/search', { json: { query, resourceIds: endpoint.ids } })).status);
  }
  t.same(statuses, [201, 429, 201, 201, 429]);
});

t.test('X-Forwarded-For means nothing without a trusted proxy', async (t) => {
  const endpoint = await startEndpoint(t, { onSearch: () => oneHit('x') });
  const service = await startService(t, { endpoints: [endpoint], limits: { searchesPerMinute: 1 } });
  await new Client(service, { 'x-forwarded-for': '192.0.2.1' }).startSearch(endpoint.ids);
  await t.rejects(new Client(service, { 'x-forwarded-for': '192.0.2.2' }).startSearch(endpoint.ids), /429/);
});

t.test("when the queue is full, the heaviest caller's newest search makes way", async (t) => {
  const endpoint = await startEndpoint(t, {
    resources: many(4),
    onSearch: ({ parameters }) => (parameters.query === 'word' ? undefined : null),
  });
  const limits = { queuedRequestsPerUser: 8, queuedRequests: 8 };
  const service = await startService(t, {
    endpoints: [{ url: endpoint.url, maxConcurrentRequests: 10 }],
    limits,
  });
  const greedy = service.client();
  const older = await greedy.startSearch(endpoint.ids, { query: 'older' });
  const newer = await greedy.startSearch(endpoint.ids, { query: 'newer' });
  t.match(await (await service.login('owl')).search([endpoint.id('r0')]), [{ numberOfRecordsLoaded: 3 }]);
  t.match((await greedy.results(newer))[0].exception, {
    klass: 'limit',
    message: 'your searches held the most',
  });
  t.match((await greedy.get(`rest/search/${older}/metaonly`)).json, { inProgress: 4 });
});
