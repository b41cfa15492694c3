import t from 'tap';
import { metricsServer } from '#src/metrics.js';
import { timeText } from '#src/views/components/text.js';
import { once } from 'node:events';
import { until } from '../../support/basics.js';
import { oneHit, refusal, startEndpoint } from '../../support/endpoint.js';
import { startService } from '../../support/service.js';

async function setUp(t, onSearch, resources) {
  const endpoint = await startEndpoint(t, { onSearch, resources });
  const service = await startService(t, { endpoints: [endpoint] });
  const owl = await service.login('owl');
  const metrics = metricsServer(service.parts).listen(0, '127.0.0.1');
  await once(metrics, 'listening');
  t.teardown(() => metrics.close().closeAllConnections());
  let queries = 0;
  return {
    endpoint,
    service,
    search: () => owl.search(endpoint.ids, { query: `confidential${queries++}` }),
    async look() {
      const page = (await service.client().get('status')).text;
      const report = (
        await service.client().get(`status/report?endpoint=${encodeURIComponent(endpoint.url)}`)
      ).text;
      const exposed = await (await fetch(`http://127.0.0.1:${metrics.address().port}/metrics`)).text();
      t.notMatch(page + report + exposed, /confidential|owl/);
      return {
        page,
        report,
        state: /class="badge \w+">([^<]+)/.exec(page)[1],
        up: /^fcs_endpoint_up\S+ (\d)/m.exec(exposed)[1],
      };
    },
  };
}

t.test('health follows searches, though explain answers', async (t) => {
  const { endpoint, search, look } = await setUp(t, ({ parameters }) => refusal(1, parameters.query));
  t.match(await look(), { state: 'Not searched lately', up: '1', page: /Nothing needs attention/ });
  await search();
  t.match(await look(), {
    state: 'Failing',
    up: '0',
    page: /1 failing.*Needs attention.*Of its last 3 search requests, 3 failed/s,
  });
  endpoint.onSearch = undefined;
  await search();
  t.match(await look(), { state: 'Unreliable', up: '1', page: /<svg[^>]*Hours with failures: 1/ });
  for (let round = 0; round < 3; round++) await search();
  t.match(await look(), { state: 'Working', up: '1', page: /Nothing needs attention/ });
});

t.test("a user's bad query or missing licence is no fault of the endpoint", async (t) => {
  const { search, look } = await setUp(t, ({ token }) => refusal(token ? 68 : 10));
  await search();
  t.match(await look(), { state: 'Working', page: /Nothing needs attention/ });
});

t.test('refused tokens need attention until one is accepted', async (t) => {
  const { endpoint, service, search, look } = await setUp(t, ({ token }) => token && refusal(3));
  await search();
  t.match(await look(), {
    page: /Needs attention.*refuses our tokens/s,
    report: `the audience ${endpoint.url} and the issuer ${service.url}`,
  });
  endpoint.onSearch = undefined;
  service.advance(1);
  await search();
  t.match(await look(), { page: /Nothing needs attention/ });
});

t.test('the report for a centre says what was repaired, and a day later it is forgotten', async (t) => {
  const { service, search, look } = await setUp(t, ({ parameters }) =>
    oneHit(`Tom & <h:Hit>${parameters.query}</h:Hit>`),
  );
  await search();
  t.match(await look(), {
    state: 'Working',
    page: /not well-formed XML/,
    report: /not well-formed XML.*Escape & and <.*\(3 times\)/,
  });
  t.notMatch((await look()).report, 'diagnostic/1/1', 'our own remark is not put down to the endpoint');
  service.advance(25 * 60);
  t.notMatch((await look()).report, 'well-formed');
  t.equal((await service.client().get('status/report?endpoint=none')).status, 404);
});

t.test('our own SAML certificate is named a month before it expires', async (t) => {
  const { service, look } = await setUp(t);
  service.advance(
    (Date.parse(service.parts.samlService.keys[0].certificate.validTo) - Date.now()) / 60_000 - 29 * 24 * 60,
  );
  t.match((await look()).page, /Our SAML certificate.*expires on.*Register a new key/);
});

t.test('a reply without an error can be a failure, and the report names the fault', async (t) => {
  const faults = [
    [() => oneHit('').replace(/<(\w+:)?records>.*records>/s, ''), 'reported hits, but held no record'],
    [() => refusal(6), 'diagnostic/1/6'],
    [(_, response) => (response.writeHead(404).end(), null), 'HTTP status 404. (3 times)'],
  ];
  for (const [onSearch, report] of faults) {
    const { search, look } = await setUp(t, onSearch);
    await search();
    t.match(await look(), { state: 'Failing', report });
  }
  const { search, look } = await setUp(t, () => refusal(3));
  await search();
  t.match(await look(), { state: 'Unreliable', report: /declares no restriction.*\(1 time\)/ });
});

t.test('the broken resources of a large endpoint count, though the last requests succeed', async (t) => {
  const resources = Array.from({ length: 40 }, (_, index) => ({ pid: `r${index}` }));
  const { search, look } = await setUp(
    t,
    ({ parameters }) => (/^r\d$/.test(parameters['x-fcs-context']) ? refusal(1) : undefined),
    resources,
  );
  await search();
  t.match(await look(), { state: 'Unreliable', page: '10 of 40 search requests failed' });
});

const answering = (status, body) => (_request, response) => (response.writeHead(status).end(body), null);

t.test(
  'an endpoint that is down has the cause, since when and its last success, and stays failing when skipped',
  async (t) => {
    const { endpoint, service, search, look } = await setUp(t);
    for (let round = 0; round < 6; round++)
      await service.client().search([endpoint.id('auth')], { query: `a${round}` });
    t.match(await look(), { state: 'Working' }, 'a right refusal is no failure');
    const { lastSuccessAt } = service.parts.statistics.activityOf(endpoint.url);
    service.advance(20);
    endpoint.onSearch = endpoint.onExplain = answering(502);
    for (let round = 0; round < 6; round++) await search();
    await until(() => service.parts.fetcher.skipReasonFor(endpoint.url), 30);
    const { since } = service.parts.statistics.activityOf(endpoint.url).lastFailure;
    service.advance(120);
    const { page, report, ...rest } = await look();
    t.same([rest, since - lastSuccessAt >= 20 * 60_000], [{ state: 'Failing', up: '0' }, true]);
    for (const text of [page, report]) {
      t.match(
        text,
        `HTTP status 502. Searches skip it until it works again. Since ${timeText(since)}. Last success: ${timeText(lastSuccessAt)}.`,
      );
      t.notMatch(text, 'Authentication error');
    }
    t.match(page, /1 failing.*notice problem"><a href="\/status\/report.*<text[^>]*>12h</s);
  },
);

t.test('an unreadable reply has its reason, without a query or text of the corpus', async (t) => {
  for (const [reply, reason] of [
    [(query) => `<html>${query}</html>`, 'it is an HTML page, not SRU.'],
    [(query) => oneHit(`<${query}>`).split('</h:Result')[0], 'it was cut short.'],
    [(query) => `<rss>${query}</rss>`, 'its root is <rss>, not an SRU response.'],
    [(query) => `<${query}/>`, 'its root is another element, not an SRU response.'],
  ]) {
    const { search, look } = await setUp(t, ({ parameters }) => reply(parameters.query));
    await search();
    t.match((await look()).report, `Failing. The reply cannot be read: ${reason}`);
  }
});

t.test('the report says whether tokens arrive, or why none is sent', async (t) => {
  const { search, look } = await setUp(t, ({ parameters }) =>
    parameters['x-fcs-context'] === 'named' ? refusal(3) : undefined,
  );
  t.match(
    (await look()).report,
    /None was sent in the last day, since no user.*header Authentication. Some proxies drop it/s,
  );
  await search();
  t.match(await look(), {
    report: /2 sent \(last 2.*\), 1 accepted \(last 2.*\), 1 refused \(last 2/,
    page: '1 accepted, 1 refused',
  });
  t.match(
    (await (await setUp(t, undefined, [{ pid: 'open' }])).look()).report,
    'its description restricts no resource',
  );
});

t.test('restricted resources on http need attention, and the list is filtered and sorted', async (t) => {
  const [fine, plainHttp, down] = [
    await startEndpoint(t),
    await startEndpoint(t, { tls: false }),
    await startEndpoint(t),
  ];
  down.close();
  const names = ['Alpha', 'Beta', 'Gamma'];
  const endpoints = [fine, plainHttp, down].map(({ url }, index) => ({ url, institution: names[index] }));
  const client = (await startService(t, { endpoints })).client();
  const listed = async (query) =>
    (await client.get(`status?${query}`)).text.split('<h2 id="endpoints"')[1].match(/Alpha|Beta|Gamma/g);
  t.match(
    (await client.get('status')).text,
    /Gamma.*is failing.*Since 2.*Beta.* needs attention. It has restricted resources and is not on https/s,
  );
  t.same(await Promise.all(['', 'sort=name', 'show=trouble', 'text=+alp'].map(listed)), [
    names.toReversed(),
    names,
    ['Gamma', 'Beta'],
    ['Alpha'],
  ]);
});
