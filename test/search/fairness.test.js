import t from 'tap';
import { MemoryStore } from '#src/search/store/memory-store.js';
import { newResult } from '#src/search/model.js';
import { until } from '../support/basics.js';
import { Client } from '../support/client.js';
import { gate, oneHit, refusal, startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';

const many = (count) => Array.from({ length: count }, (_, index) => ({ pid: `r${index}` }));
const queries = (endpoint) => endpoint.searches.map(({ parameters }) => parameters.query);

t.test("an endpoint's slots are bounded, and go round the users in turn", async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t, { resources: many(6), onSearch: () => held });
  const service = await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }] });
  const [big, small] = [await service.login('owl'), service.client()];
  const id = await big.startSearch(endpoint.ids, { query: 'big' });
  await small.startSearch(endpoint.ids.slice(0, 2), { query: 'small' });
  await until(() => endpoint.searches.length > 0);
  t.equal(endpoint.searches.length, 1);
  held.open();
  await big.results(id);
  t.same(queries(endpoint), ['big', 'big', 'small', 'big', 'small', 'big', 'big', 'big']);
});

t.test('an endpoint gets no more connections than it has slots', async (t) => {
  const resources = many(12).map((resource, index) => ({
    ...resource,
    restriction: index % 2 ? 'authOnly' : undefined,
  }));
  const endpoint = await startEndpoint(t, { resources });
  const service = await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 2 }] });
  const owl = await service.login('owl');
  await owl.results(await owl.startSearch(endpoint.ids));
  t.equal(endpoint.searches.length, 12);
  t.equal(new Set(endpoint.searches.map(({ socket }) => socket)).size, 2);
});

t.test('a class typing one query costs one request, unless it carries a token or fails', async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t, { onSearch: () => held });
  const service = await startService(t, { endpoints: [endpoint] });
  const client = service.client();
  const ids = await Promise.all(Array.from({ length: 20 }, () => client.startSearch([endpoint.id('open')])));
  held.open();
  t.same(
    new Set((await Promise.all(ids.map((id) => client.results(id)))).map(([{ records }]) => records.length)),
    new Set([3]),
  );
  const cost = async (searcher, pid, query = 'word') => {
    const before = endpoint.searches.length;
    for (let times = 0; times < 2; times++) await searcher.search([endpoint.id(pid)], { query });
    return endpoint.searches.length - before;
  };
  t.same([endpoint.searches.length, await cost(client, 'open')], [1, 0]);
  service.advance(1);
  t.equal(await cost(client, 'open'), 1, 'the cache is short');
  t.equal(await cost(await service.login('owl'), 'auth'), 2);
  for (const failure of ['<html>', refusal(2)]) {
    endpoint.onSearch = () => failure;
    t.equal(await cost(client, 'open', 'other'), 2);
  }
});

t.test('stopping the search that leads a shared request does not stop the others', async (t) => {
  const endpoint = await startEndpoint(t, {
    onSearch: () => (endpoint.searches.length === 1 ? null : undefined),
  });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const leader = await client.startSearch([endpoint.id('open')]);
  await until(() => endpoint.searches.length === 1);
  const follower = await client.startSearch([endpoint.id('open')]);
  await client.post(`rest/search/${leader}/stop`);
  t.equal((await client.results(follower))[0].records.length, 3);
});

t.test('an endpoint that keeps failing is skipped, and probed until it recovers', async (t) => {
  const endpoint = await startEndpoint(t, { resources: many(8) });
  const client = (
    await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }] })
  ).client();
  endpoint.onSearch = endpoint.onExplain = (_request, response) => (response.writeHead(502), 'Bad gateway');
  const results = await client.search(endpoint.ids);
  t.same(
    results.map(({ exception }) => exception.klass),
    [...Array(5).fill('http-status'), ...Array(3).fill('skipped')],
  );
  t.match((await client.get('status')).text, 'Skipped');
  endpoint.onSearch = endpoint.onExplain = undefined;
  await until(async () => !(await client.get('status')).text.includes('Skipped'));
  t.equal(endpoint.searches.length, 5, 'the probe is no search');
  t.ok((await client.search(endpoint.ids)).every(({ records }) => records.length === 3));
});

t.test("one user's query does not close an endpoint for the others", async (t) => {
  const onSearch = ({ parameters: { query } }, response) =>
    Number(query) ? (response.writeHead(Number(query)), 'No') : undefined;
  const endpoint = await startEndpoint(t, { resources: many(8), onSearch });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  for (const query of ['400', '414', '500']) {
    const results = await client.search(endpoint.ids, { query });
    t.same(
      results.map(({ exception }) => exception.klass),
      Array(8).fill('http-status'),
      query,
    );
  }
  t.ok((await client.search(endpoint.ids)).every(({ records }) => records.length === 3));
});

t.test('an endpoint that is always busy does not hold its queue for ever', async (t) => {
  const onSearch = (_request, response) => (response.writeHead(503, { 'retry-after': '1' }), '');
  const endpoint = await startEndpoint(t, { resources: many(20), onSearch });
  const client = (
    await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }] })
  ).client();
  const results = await client.search(endpoint.ids);
  t.same(
    [new Set(results.map(({ exception }) => exception.klass)), endpoint.searches.length],
    [new Set(['busy']), 3],
  );
});

t.test('Retry-After is honoured', async (t) => {
  const busy = (seconds) => (_request, response) => (response.writeHead(429, { 'retry-after': seconds }), '');
  const endpoint = await startEndpoint(t, {
    onSearch: (...args) => (endpoint.searches.length === 1 ? busy('1')(...args) : undefined),
  });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  t.equal((await client.search([endpoint.id('open')]))[0].records.length, 3, 'a short wait is sat out');
  endpoint.onSearch = busy(new Date(Date.now() + 600_000).toUTCString());
  for (const query of ['a', 'b'])
    t.match((await client.search([endpoint.id('open')], { query }))[0].exception, {
      klass: 'busy',
      message: 'Retry-After',
    });
  t.same(queries(endpoint), ['word', 'word', 'a'], 'during a long one nothing is sent');
});

t.test('a connection that was closed under us is retried once, with a fresh token', async (t) => {
  const endpoint = await startEndpoint(t, {
    onSearch: ({ socket }) => (endpoint.searches.length === 1 ? (socket.destroy(), null) : undefined),
  });
  const user = await (await startService(t, { endpoints: [endpoint] })).login('owl');
  t.equal((await user.search([endpoint.id('auth')]))[0].records.length, 3);
  t.equal(new Set(endpoint.searches.map(({ claims }) => claims.jti)).size, 2);
});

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

t.test('X-Forwarded-For means nothing without a trusted proxy', async (t) => {
  const endpoint = await startEndpoint(t, { onSearch: () => oneHit('x') });
  const service = await startService(t, { endpoints: [endpoint], limits: { searchesPerMinute: 1 } });
  await new Client(service, { 'x-forwarded-for': '192.0.2.1' }).startSearch(endpoint.ids);
  await t.rejects(new Client(service, { 'x-forwarded-for': '192.0.2.2' }).startSearch(endpoint.ids), /429/);
});

t.test('when memory is short, the finished search that was unused longest goes first', async (t) => {
  const store = new MemoryStore(40_000, 60_000, () => 0);
  for (const [id, state] of [
    ['running', 'running'],
    ['read', 'done'],
    ['unread', 'done'],
  ]) {
    await store.add({
      id,
      request: { query: '' },
      revision: 0,
      results: [{ ...newResult('r', 1, false), state, pages: [Buffer.alloc(10_000)] }],
    });
  }
  await store.get('read');
  t.ok(store.makeRoom(10_000));
  t.same([!!(await store.get('unread')), !!(await store.get('read'))], [false, true]);
  t.notOk(store.makeRoom(35_000), 'a running search is never dropped');
});
