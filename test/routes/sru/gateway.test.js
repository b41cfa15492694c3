import t from 'tap';
import { readDescription } from '#src/sru/description.js';
import { readEnvelope } from '#src/sru/envelope.js';
import { readSearchReply } from '#src/sru/search-reply.js';
import { descendants } from '#src/xml/read.js';
import { formOf } from '../../support/client.js';
import { explain, RESOURCES, startEndpoint } from '../../support/endpoint.js';
import { startService } from '../../support/service.js';

const read = ({ status, bytes }) => readEnvelope({ status, headers: {}, body: bytes });
async function sru(client, parameters, method = 'GET') {
  const response = await (method === 'GET'
    ? client.get(`sru?${formOf(parameters)}`)
    : client.post('sru', { form: parameters }));
  const envelope = read(response);
  const reply = readSearchReply(envelope);
  const problems = reply.diagnostics.map(
    ({ uri, details }) => `${uri.replace('info:srw/diagnostic/1/', '')} ${details}`,
  );
  return {
    ...reply,
    status: response.status,
    version: envelope.version,
    texts: reply.hits.map(({ text }) => text),
    problems,
  };
}

t.test('explain describes the catalogue with its restrictions, when asked to', async (t) => {
  const client = (
    await startService(t, { endpoints: [await startEndpoint(t), await startEndpoint(t)] })
  ).client();
  const description = async (query) =>
    descendants(read(await client.get(`sru?${query}`)).root, 'EndpointDescription')[0];
  t.equal(await description(''), undefined);
  for (const query of ['', 'operation=explain&version=1.2&']) {
    const { resources, capabilities } = readDescription(
      await description(`${query}x-fcs-endpoint-description=true`),
      '2.0',
    );
    t.same(
      resources.map(({ pid, restriction }) => `${pid} ${restriction}`),
      ['open none', 'auth authOnly', 'named personalIdentifier'],
    );
    t.same(capabilities, ['basic-search', 'authenticated-search']);
  }
});

t.test('restricted resources need a credential, in the header or as a parameter', async (t) => {
  const endpoint = await startEndpoint(t, { total: 1 });
  const service = await startService(t, { endpoints: [endpoint] });
  const script = await (await service.login('owl')).script();
  const query = 'a and (b or "c d")';
  t.match(await sru(service.client(), { query }), {
    version: '2.0',
    total: 1,
    problems: [/^3 auth: Log in/, /^3 named/],
  });
  t.equal(endpoint.last('open').parameters.query, query, 'the CQL goes on unchanged');
  t.match(await sru(script, { query, 'x-fcs-context': 'named, gone' }), {
    texts: [`named hit 1 ${query}`],
    problems: [/fcs\/diagnostic\/1 gone/],
  });
  const older = { operation: 'searchRetrieve', version: '1.2', query, 'x-authenticationToken': script.token };
  for (const method of ['GET', 'POST'])
    t.match(await sru(service.client(), older, method), {
      version: '1.2',
      total: 3,
      problems: { length: 0 },
    });
  t.match(await sru(service.client(), { ...older, 'x-authenticationToken': 'wrong' }), {
    status: 401,
    version: '1.2',
    total: 0,
    problems: [/^3 /],
  });
});

t.test('a position means the same hit whatever the page size, and a failure is no fatal one', async (t) => {
  const resources = [
    { pid: 'a', total: 35 },
    { pid: 'b', total: 4 },
    { pid: 'c', total: 20 },
    { pid: 'broken' },
  ];
  const endpoint = await startEndpoint(t, {
    resources,
    onSearch: ({ parameters }) => (parameters['x-fcs-context'] === 'broken' ? '' : undefined),
  });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const whole = await sru(client, { query: 'q', maximumRecords: 100 });
  t.match(whole, { total: 59, nextPosition: undefined, problems: [/^2 broken: The reply cannot be read/] });
  t.equal(new Set(whole.texts).size, 59);
  for (const maximumRecords of [7, 25]) {
    const paged = [];
    for (let startRecord = 1; startRecord;) {
      const { texts, nextPosition } = await sru(client, { query: 'q', startRecord, maximumRecords });
      paged.push(...texts);
      startRecord = nextPosition;
    }
    t.same(paged, whole.texts, `${maximumRecords} at a time`);
  }
  const jump = await sru(client, { query: 'z', startRecord: 50, maximumRecords: 3 });
  t.same(
    jump.texts,
    whole.texts.slice(49, 52).map((text) => text.replace(/q$/, 'z')),
  );
  t.match(await sru(client, { query: 'q', maximumRecords: 0 }), { total: 59, texts: { length: 0 } });
  t.match((await sru(client, { query: 'q', startRecord: 60 })).problems, [/^61 /]);
});

t.test('one request cannot cause thousands, and an error is not the end of the records', async (t) => {
  const endpoint = await startEndpoint(t, { total: 1_000_000 });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const open = { query: 'q', 'x-fcs-context': 'open' };
  t.match(await sru(client, { ...open, startRecord: 900_000 }), {
    total: 1_000_000,
    problems: [/^61 .*at most 10000/],
  });
  t.equal(endpoint.searches.length, 1);
  t.match(await sru(client, { ...open, 'x-fcs-dataviews': 'adv,none' }), {
    texts: { length: 50 },
    problems: [/fcs\/diagnostic\/4 none/],
  });
  const { problems } = await sru(client, { query: 'q', 'x-fcs-context': 'auth', startRecord: 11 });
  t.same(
    problems.map((problem) => problem.split(' ')[0]),
    ['3'],
  );
});

t.test('a wrong request gets the diagnostic for it', async (t) => {
  const basic = await startEndpoint(t, { onExplain: () => explain(RESOURCES, '2.0', ['basic']) });
  const client = (await startService(t, { endpoints: [basic] })).client();
  const cases = [
    [{ operation: 'searchRetrieve' }, 7],
    [{ query: 'a', version: '9' }, 5],
    [{ scanClause: 'a' }, 4],
    [{ query: 'a', startRecord: 0 }, 6],
    [{ query: ['a', 'b'] }, 6],
    [{ query: 'a', queryType: 'fcs' }, 6],
    [{ query: 'a', recordSchema: 'dc' }, 66],
    [{ query: 'a', recordXMLEscaping: 'json' }, 71],
  ];
  for (const [parameters, number] of cases)
    t.match(
      await sru(client, parameters),
      { status: 200, problems: [new RegExp(`^${number} `)] },
      JSON.stringify(parameters),
    );
});

t.test('gateways that list themselves or each other do not loop', async (t) => {
  const endpoint = await startEndpoint(t, { resources: [{ pid: 'a' }] });
  const [one, two] = [await startService(t, { endpoints: [endpoint] }), await startService(t)];
  await two.restart({ endpoints: [{ url: `${one.url}sru` }] });
  await one.restart({ endpoints: [endpoint.url, `${one.url}sru`, `${two.url}sru`].map((url) => ({ url })) });
  t.match(one.parts.catalogue.snapshot.endpoints[1].scan.failure.message, 'would loop');
  t.match(await sru(one.client(), { query: 'q' }), { total: 3, problems: [/would loop/] });
  t.equal(endpoint.searches.length, 1);
});

t.test(
  "a refusal has its operation's root element, and the diagnostic that CLARIN's validator expects",
  async (t) => {
    const service = await startService(t);
    const expected = {
      'scanClause=fcs.resource%3Droot': ['scanResponse', 'search-ws/scan', 4],
      'operation=scan&version=1.2': ['scanResponse', 'zing/srw/', 4],
      'operation=explain&version=9.9': ['explainResponse', 'sruResponse', 5],
      'query=a&startRecord=2147483647': ['searchRetrieveResponse', 'sruResponse', 61],
      [`query=a&startRecord=${'9'.repeat(400)}`]: ['searchRetrieveResponse', 'sruResponse', 61],
      'query=%22a%22+%3D': ['searchRetrieveResponse', 'sruResponse', 10],
    };
    for (const [query, [root, namespace, number]] of Object.entries(expected))
      t.match(
        (await service.client().get(`sru?${query}`)).text,
        new RegExp(`<sru:${root} xmlns:sru="[^"]*${namespace}"[^]*diagnostic/1/${number}<`),
        query.slice(0, 40),
      );
    const { text } = await service
      .client()
      .get('sru?operation=explain&version=1.2&x-fcs-endpoint-description=true');
    t.match(text, /<ed:EndpointDescription [^>]*version="2"/, "CLARIN's client asks in SRU 1.2");
  },
);
