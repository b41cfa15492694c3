import t from 'tap';
import { readEnvelope } from '#src/sru/envelope.js';
import { until } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { FAULTS } from '../support/faults.js';
import { startService } from '../support/service.js';

const many = (count) => Array.from({ length: count }, (_, index) => ({ pid: `r${index}` }));
const queries = (endpoint) => endpoint.searches.map(({ parameters }) => parameters.query);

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
  t.ok(await until(async () => (await client.get('status')).text.includes('Searches skip it')));
  endpoint.onSearch = endpoint.onExplain = undefined;
  await until(async () => !(await client.get('status')).text.includes('Searches skip it'));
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

t.test('a query that an endpoint falls over is skipped for its caller alone', async (t) => {
  const falls = {
    502: (response) => (response.writeHead(502), 'Bad gateway'),
    503: (response) => (response.writeHead(503), 'Unavailable'),
    reset: (response) => (response.destroy(), null),
    cut: (response) => (
      response.writeHead(200, { 'content-length': 99 }).write('<a>', () => response.destroy()),
      null
    ),
  };
  for (const [query, fall] of Object.entries(falls)) {
    const onSearch = ({ parameters }, response) => (parameters.query === query ? fall(response) : undefined);
    const endpoint = await startEndpoint(t, { resources: many(19), onSearch });
    const service = await startService(t, { endpoints: [endpoint], search: { cacheSeconds: 0 } });
    const owl = await service.login('owl');
    t.equal(
      (await service.client().search(endpoint.ids, { query })).at(-1).exception.klass,
      'skipped',
      query,
    );
    for (let times = 0; times < 6; times++) await service.client().search([endpoint.id('r0')], { query });
    t.same(
      (await owl.search(endpoint.ids)).filter(({ exception }) => exception),
      [],
      query,
    );
  }
});

t.test("an endpoint that fails several callers' searches is skipped for all", async (t) => {
  const endpoint = await startEndpoint(t, {
    onSearch: (_request, response) => (response.writeHead(502), ''),
  });
  const service = await startService(t, { endpoints: [endpoint] });
  const users = await Promise.all(['owl', 'fox'].map((name) => service.login(name)));
  const isSkippedForOthers = async () => {
    for (const user of users) await user.search(endpoint.ids);
    return service.parts.fetcher.skipReasonFor(endpoint.url);
  };
  t.match(await until(isSkippedForOthers), { code: 'skipped' });
});

t.test('a query that is too heavy for an endpoint is given up there, and no other is', async (t) => {
  const answers = {
    timeout: () => null,
    'http-status': (response) => (response.writeHead(504), 'Gateway timeout'),
    'too-large': () => ' '.repeat(20_000),
  };
  const onSearch = ({ parameters }, response) => answers[parameters.query]?.(response);
  const endpoint = await startEndpoint(t, { resources: many(8), onSearch });
  const service = await startService(t, {
    endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }],
    search: { timeoutSeconds: 1.5, cacheSeconds: 0 },
    limits: { replyMegabytes: 0.01 },
  });
  for (const query of Object.keys(answers)) {
    const results = await service.client().search(endpoint.ids, { query });
    t.same(
      results.map(({ exception }) => exception.klass),
      [...Array(5).fill(query), ...Array(3).fill('skipped')],
    );
    t.match(results[7].exception.message, 'this query failed there 5 times');
    t.ok((await service.client().search(endpoint.ids)).every(({ records }) => records.length === 3));
  }
});

t.test('an endpoint that fails five searches in a row is skipped, whatever it sends', async (t) => {
  for (const onSearch of [() => '<html>Under maintenance', FAULTS['redirect loop'].answer]) {
    const endpoint = await startEndpoint(t, { onSearch });
    const client = (await startService(t, { endpoints: [endpoint] })).client();
    endpoint.onExplain = onSearch;
    const skipped = [];
    while (skipped.length < 6) {
      skipped.push((await client.search([endpoint.id('open')]))[0].exception.klass === 'skipped');
    }
    t.same(skipped, [...Array(5).fill(false), true]);
  }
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

t.test('Retry-After is read as servers and proxies write it', async (t) => {
  const waitOf = (value) => {
    try {
      readEnvelope({ status: 503, headers: { 'retry-after': value }, body: Buffer.alloc(0) });
    } catch (error) {
      return error.waitMs;
    }
  };
  t.strictSame(
    [
      '2 ',
      ['2', '2'],
      '1.5',
      '0',
      '999999',
      'Sun, 06 Nov 1994 08:49:37 GMT',
      '1994-11-06T08:49:37Z',
      'soon',
      '',
      undefined,
    ].map(waitOf),
    [2000, 2000, 1500, 0, 3_600_000, 0, 0, undefined, undefined, undefined],
  );

  const { TZ } = process.env;
  t.teardown(() => (TZ ? (process.env.TZ = TZ) : delete process.env.TZ));
  process.env.TZ = 'Asia/Tokyo';
  t.capture(Date, 'now', () => Date.UTC(2030, 10, 6, 8, 49, 0));
  const forms = [
    'Wed, 06 Nov 2030 08:49:37 GMT',
    'Wednesday, 06-Nov-30 08:49:37 GMT',
    'Wed Nov  6 08:49:37 2030',
    '2030-11-06T08:49:37',
    '2030-11-06T09:49:37+01:00',
  ];
  t.same(forms.map(waitOf), Array(5).fill(37_000), 'a date is in UTC, wherever the server is');
});

t.test('a connection that was closed under us is retried once, with a fresh token', async (t) => {
  const endpoint = await startEndpoint(t, {
    onSearch: ({ socket }) => (endpoint.searches.length === 1 ? (socket.destroy(), null) : undefined),
  });
  const user = await (await startService(t, { endpoints: [endpoint] })).login('owl');
  t.equal((await user.search([endpoint.id('auth')]))[0].records.length, 3);
  t.equal(new Set(endpoint.searches.map(({ claims }) => claims.jti)).size, 2);
});
