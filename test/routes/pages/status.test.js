import t from 'tap';
import { metricsServer } from '#src/metrics.js';
import { once } from 'node:events';
import { oneHit, refusal, startEndpoint } from '../../support/endpoint.js';
import { startService } from '../../support/service.js';

async function setUp(t, onSearch) {
  const endpoint = await startEndpoint(t, { onSearch });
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
    page: /1 failing.*Needs attention.*3 of its last 3 search requests failed/s,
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
