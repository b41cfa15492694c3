import { once } from 'node:events';
import t from 'tap';
import { until } from '../support/basics.js';
import { parseEvents } from '../support/client.js';
import {
  explain,
  gate,
  hitsView,
  numberedHits,
  oneHit,
  record,
  records,
  refusal,
  sessionValue,
  startEndpoint,
} from '../support/endpoint.js';
import { startService } from '../support/service.js';

t.test('a closed resource is asked without a token, and its result tells why it is closed', async (t) => {
  const resources = [
    { pid: 'auth', restriction: 'authOnly', children: [{ pid: 'child' }] },
    { pid: 'named', restriction: 'personalIdentifier' },
    { pid: 'odd', restriction: 'membersOnly' },
  ];
  const endpoint = await startEndpoint(t, {
    resources,
    onSearch: ({ claims }) => (claims?.sub.startsWith('fox') ? refusal(68) : undefined),
  });
  const service = await startService(t, { endpoints: [endpoint] });
  const outcomes = async (client) =>
    (await client.search(endpoint.ids)).map(({ accessProblem, diagnostics }) =>
      accessProblem ? `${accessProblem.code} ${diagnostics[0].uri.slice(22)}` : 'hits',
    );
  const odd = 'restriction-unknown 3';
  t.same(await outcomes(service.client()), ['login-required 3', 'hits', 'login-required 3', odd]);
  t.same(await outcomes(await service.login({})), ['hits', 'hits', 'identifier-missing 3', odd]);
  t.same(await outcomes(await service.login('fox')), ['hits', 'hits', 'not-admitted 68', odd]);
  t.same(await outcomes(await service.login('owl')), ['hits', 'hits', 'hits', odd]);
  t.notOk(
    endpoint.searches.some(({ token, parameters }) => token && /child|odd/.test(parameters['x-fcs-context'])),
    'restrictions are not inherited',
  );

  endpoint.onSearch = () => oneHit('free');
  t.same(
    (await service.client().search([endpoint.id('auth')], { query: 'other' }))[0].accessProblem,
    null,
    'the endpoint decides',
  );
});

t.test('query types go to the endpoints that take them, asking for the views that we show', async (t) => {
  const endpoint = await startEndpoint(t, {
    resources: [{ pid: 'plain' }, { pid: 'tagged', views: 'h a c' }, { pid: 'words', views: 'h l' }],
  });
  const basic = await startEndpoint(t, { onExplain: () => explain([{ pid: 'basic' }], '2.0', ['basic']) });
  const client = (await startService(t, { endpoints: [endpoint, basic] })).client();
  const asked = async (queryType, query) =>
    (await client.search([...endpoint.ids, basic.id('basic'), 'unknown#id'], { queryType, query })).map(
      ({ resourceHandle }) => resourceHandle,
    );
  t.same(await asked('fcs', '[word="a b"]'), ['plain', 'tagged', 'words']);
  t.strictSame(endpoint.last('tagged').parameters, {
    queryType: 'fcs',
    query: '[word="a b"]',
    startRecord: '1',
    maximumRecords: '10',
    recordSchema: 'http://clarin.eu/fcs/resource',
    'x-fcs-context': 'tagged',
    'x-fcs-dataviews': 'a',
  });
  t.same(await asked('lex', 'lemma = a'), ['plain', 'tagged', 'words']);
  t.same(await asked('cql', 'x '.repeat(1000)), ['plain', 'tagged', 'words', 'basic']);
  t.match(endpoint.last('plain'), {
    method: 'POST',
    url: /^\/sru$/,
    parameters: { query: /^"x x/, queryType: undefined },
  });
  await t.rejects(
    client.search([basic.id('basic')], { queryType: 'lex' }),
    /400.*None of the chosen resources takes lex/,
  );
});

t.test('paging goes past a wrong total, ends at diagnostic 61 and keeps what it has', async (t) => {
  const endpoint = await startEndpoint(t, {
    onSearch: (request) => numberedHits(request, 25).replace('Records>25<', 'Records>4<'),
  });
  const service = await startService(t, { endpoints: [endpoint] });
  const user = await service.login('owl');
  const resourceId = endpoint.id('named');
  const { id } = await user.search([resourceId], { numberOfResults: 3 });
  t.match(await user.loadMore(id, resourceId), {
    numberOfRecords: 20,
    numberOfRecordsLoaded: 20,
    nextRecordPosition: 21,
  });

  const { onSearch } = endpoint;
  endpoint.onSearch = () => '';
  t.match(await user.loadMore(id, resourceId), {
    numberOfRecordsLoaded: 20,
    exception: { klass: 'bad-reply' },
  });
  endpoint.onSearch = onSearch;
  t.match(await user.loadMore(id, resourceId, 999), { numberOfRecordsLoaded: 25, exception: null });
  t.equal(endpoint.last('named').parameters.maximumRecords, '250');
  const { texts, nextRecordPosition } = await user.loadMore(id, resourceId);
  t.same([texts.length, new Set(texts).size, nextRecordPosition], [25, 25, -1]);
  await user.loadMore(id, resourceId);
  t.equal(endpoint.searches.length, 5, 'nothing is asked after the end');
});

t.test("nobody pages another's search, and an anonymous one stays anonymous", async (t) => {
  const endpoint = await startEndpoint(t, { total: 30 });
  const service = await startService(t, { endpoints: [endpoint] });
  const [owl, fox] = [await service.login('owl'), await service.login('fox')];
  const open = await owl.search([endpoint.id('open')]);
  t.equal(
    (await fox.post(`rest/search/${open.id}`, { form: { resourceId: endpoint.id('open') } })).status,
    403,
  );
  const anonymous = await service.client().search([endpoint.id('named')]);
  t.same((await owl.loadMore(anonymous.id, endpoint.id('named'))).records, []);
  t.notOk(endpoint.searches.some(({ token }) => token));
});

t.test('stopping aborts what is in flight, drops what is queued and keeps what has come', async (t) => {
  const endpoint = await startEndpoint(t, {
    onSearch: ({ parameters }) => (parameters['x-fcs-context'] === 'open' ? undefined : null),
  });
  const client = (
    await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }] })
  ).client();
  const id = await client.startSearch(endpoint.ids);
  const closed = once((await until(() => endpoint.last('auth'))).socket, 'close');
  await until(async () => (await client.get(`rest/search/${id}/status`)).json.numRequestsFinished === 1);
  t.equal(
    (await client.post(`rest/search/${id}/stop`, { body: '', headers: { 'content-type': 'text/plain' } }))
      .status,
    202,
  );
  await closed;
  t.same(
    (await client.results(id)).map(({ cancelled, records }) => [cancelled, records.length]),
    [
      [false, 3],
      [true, 0],
      [true, 0],
    ],
  );
  t.equal((await client.post(`rest/search/${id}/stop`)).status, 204);
  t.match((await client.get(`rest/search/${id}/status`)).json, {
    status: 'cancelled',
    numRequestsCancelled: 2,
  });
  t.equal(endpoint.searches.length, 2);
});

t.test('results stream as they arrive, and a stream can be resumed', async (t) => {
  const held = gate();
  const [slow, quick] = await Promise.all([startEndpoint(t, { onSearch: () => held }), startEndpoint(t)]);
  const service = await startService(t, { endpoints: [slow, quick] });
  const client = service.client();
  const id = await client.startSearch([slow.id('open'), quick.id('open')]);
  let text = '';
  for await (const chunk of (await fetch(`${service.url}rest/search/${id}/events`)).body.pipeThrough(
    new TextDecoderStream(),
  )) {
    if (/event: result[^]*\n\n$/.test((text += chunk))) break;
  }
  const [first] = parseEvents(text);
  t.match(first.data, { id: quick.id('open'), records: { length: 3 } }, 'while the other is still out');
  held.open();
  const rest = parseEvents(
    (await client.get(`rest/search/${id}/events`, { headers: { 'last-event-id': first.id } })).text,
  );
  t.same(
    rest.map(({ event, data }) => [event, data.id]),
    [
      ['result', slow.id('open')],
      ['done', undefined],
    ],
  );
});

t.test(
  "an endpoint's authenticationToken goes back for that user and that kind of request alone",
  async (t) => {
    let issued = 0;
    const sent = ({ parameters }) => parameters['x-authenticationToken'];
    const endpoint = await startEndpoint(t, {
      onSearch: (request) => {
        const value = sent(request) ?? `session-${++issued}`;
        return records(
          [record(hitsView('x'), `ref="https://a.example/?t=${value}"`)],
          1,
          `<diagnostic><uri>1</uri><details>${value}</details></diagnostic>${sessionValue(value)}`,
        );
      },
    });
    const service = await startService(t, { endpoints: [endpoint] });
    const [owl, fox] = [await service.login('owl'), await service.login('fox')];
    const valueFor = async (client, pid) => (
      await client.search([endpoint.id(pid)]),
      sent(endpoint.last(pid))
    );

    for (const [index, pid] of ['open', 'auth', 'named'].entries()) {
      t.same([await valueFor(owl, pid), await valueFor(owl, pid)], [undefined, `session-${index + 1}`], pid);
    }
    t.same(
      [
        await valueFor(fox, 'open'),
        await valueFor(service.client(), 'open'),
        await valueFor(service.client(), 'open'),
      ],
      [undefined, undefined, undefined],
    );
    t.equal(issued, 6, 'no such reply is shared');

    const together = await owl.search(endpoint.ids);
    t.same(
      ['open', 'auth', 'named'].map((pid) => sent(endpoint.last(pid))),
      [undefined, undefined, 'session-3'],
      'beside a userID, no other value is sent',
    );
    t.equal(await valueFor(owl, 'auth'), 'session-2', 'or kept');
    t.notMatch(JSON.stringify([together, (await owl.get('rest/statistics')).json, service.log]), 'session-');
    t.equal((await fox.get(`rest/search/${(await owl.search([endpoint.id('open')])).id}`)).status, 404);
  },
);

t.test('a search expires when nobody has looked at it', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, { endpoints: [endpoint] });
  const { id } = await service.client().search(endpoint.ids);
  const statusAfter = async (minutes) => (
    service.advance(minutes),
    (await service.client().get(`rest/search/${id}`)).status
  );
  t.same([await statusAfter(59), await statusAfter(59), await statusAfter(61)], [200, 200, 404]);
});
