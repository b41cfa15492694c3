import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { until } from '../../support/basics.js';
import { formOf } from '../../support/client.js';
import {
  escape,
  gate,
  hitsView,
  numberedHits,
  oneHit,
  record,
  records,
  refusal,
  RESOURCES,
  startEndpoint,
} from '../../support/endpoint.js';
import { startService } from '../../support/service.js';

const HEADER =
  'resource,title,institution,language,total,position,left,keyword,right,pid,ref,lemma,pos,problem,precision,definition,translation,fields';
const parts = [{ pid: 'part' }, { pid: 'closed', restriction: 'authOnly' }];
const main = await startEndpoint(t, {
  resources: [
    ...RESOURCES,
    { pid: 'large', total: 620, language: 'deu' },
    { pid: 'whole', language: 'nld', children: parts.map((part) => ({ ...part, language: 'nld' })) },
  ],
});
const odd = await startEndpoint(t, { resources: [{ pid: 'odd', language: 'fin' }] });
const licensed = await startEndpoint(t, {
  resources: [{ pid: 'licensed', language: 'swe', total: 900, restriction: 'authOnly' }],
});
const service = await startService(t, {
  endpoints: [
    main,
    { url: odd.url, maxConcurrentRequests: 1 },
    { url: licensed.url, maxHitsPerResource: 300, delegatedAccess: false },
  ],
  limits: { searchesPerMinute: 10_000, harvestedHitsPerResource: 1000 },
});
const [anyone, owl] = [service.client(), await service.login('owl')];
const script = await owl.script();

let queries = 0;
const pathOf = (fields, route = 'hits') =>
  `api/${route}?${formOf({ query: `word${queries++}`, format: 'jsonl', ...fields })}`;
async function rows(client, fields, route) {
  const { status, text } = await client.get(pathOf(fields, route));
  if (status !== 200) throw new Error(text);
  return text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}
const problems = (list) => list.filter(({ problem }) => problem);
const pidOf = ({ resource }) => resource.split('#')[1];
const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);

t.test('all hits come once and in order, under one header', async (t) => {
  const all = await rows(anyone, { language: 'deu', limit: 'all', query: 'Haus' });
  t.same(
    all.map(({ position }) => position),
    upTo(620),
  );
  t.same(
    all.map(({ left }) => left),
    upTo(620).map((number) => `large hit ${number} `),
  );
  t.match(all[619], {
    resource: main.id('large'),
    title: 'large',
    language: 'deu',
    total: 620,
    keyword: 'Haus',
    problem: null,
  });
  t.match((await rows(anyone, { resource: 'large' })).slice(99), [
    { position: 100 },
    { position: null, problem: /only 100 of 620 hits.*limit=all/ },
  ]);
  t.equal(
    (await rows(anyone, { resource: 'large', limit: 100 })).length,
    100,
    "the caller's limit is no problem",
  );
  t.equal((await rows(anyone, { resource: main.id('large'), limit: 251 })).length, 251);

  const { text, headers } = await anyone.post('api/hits', {
    form: { query: 'Haus', resource: ['open', 'large'] },
  });
  t.same(
    [headers['content-type'], text.split('\r\n')[0], text.split('\r\n').length],
    ['text/csv; charset=utf-8', HEADER, 106],
  );
});

t.test('each text is searched once, and a locked resource gets one row that says so', async (t) => {
  const list = await rows(anyone, { language: ['eng', 'nld'], limit: 1 });
  t.same(list.map(pidOf).sort(), ['auth', 'closed', 'named', 'open', 'whole']);
  t.same(problems(list).map(pidOf).sort(), ['auth', 'closed', 'named']);
  t.match(problems(list)[0], { problem: /log in/i, keyword: null, position: null, total: null });
  t.same(problems(await rows(script, { language: ['eng', 'nld'] })), []);
  t.same(
    [main.last('open').token, main.last('auth').claims.sub, main.last('named').claims.sub],
    [undefined, '', 'owl@a.example'],
  );
});

t.test("a centre's terms hold", async (t) => {
  const list = await rows(owl, { resource: 'licensed', limit: 'all' });
  t.match([list.length, list.at(-1)], [301, { problem: /300/, total: 900 }]);
  t.equal(
    Math.max(
      ...licensed.searches.map(
        ({ parameters: { startRecord, maximumRecords } }) => +startRecord + +maximumRecords - 1,
      ),
    ),
    300,
  );
  t.equal(
    new Set(licensed.searches.map(({ claims }) => claims.jti)).size,
    2,
    'each page has a token of its own',
  );
  t.same(problems(await rows(owl, { resource: 'licensed', limit: 300 })), []);
  t.match(await rows(script, { resource: 'licensed' }), [{ problem: /session/ }]);
  t.equal(licensed.last('licensed').token, undefined);
});

t.test('a link on another site does not search as the user', async (t) => {
  main.searches.length = 0;
  for (const route of ['hits', 'counts'])
    await owl.get(pathOf({ resource: 'named' }, route), {
      headers: { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'navigate' },
    });
  t.same(
    main.searches.filter(({ token }) => token),
    [],
  );
});

t.test('whatever ends a resource early is said, and earlier hits are kept', async (t) => {
  const first = (request) => request.parameters.startRecord === '1';
  const cases = {
    'an error': [250, /./, (request) => (first(request) ? numberedHits(request, 700) : refusal(1))],
    'an empty page': [
      250,
      /700.*250/,
      (request) => (first(request) ? numberedHits(request, 700) : records([], 700)),
    ],
    'startRecord ignored': [
      250,
      /./,
      ({ parameters }) => numberedHits({ parameters: { ...parameters, startRecord: 1 } }, 700),
    ],
    'two hits in each record': [
      500,
      /400.*250/,
      (request) => records(first(request) ? Array(250).fill(record(hitsView('a') + hitsView('b'))) : [], 400),
    ],
    'a damaged first page': [
      3,
      /./,
      (request) =>
        records(first(request) ? Array(250).fill(record('')) : Array(3).fill(record(hitsView('a'))), 253),
    ],
    'startRecord ignored, and no true total': [
      250,
      /repeats/,
      ({ parameters }) => numberedHits({ parameters: { ...parameters, startRecord: 1 } }, 250),
    ],
    'our own cap': [1000, /at most 1000/, (request) => numberedHits(request, 5000)],
  };
  for (const [name, [count, problem, onSearch]] of Object.entries(cases)) {
    odd.onSearch = onSearch;
    const list = await rows(anyone, { resource: 'odd', limit: 'all' });
    t.same(
      list.map(({ position }) => position),
      [...upTo(count), null],
      name,
    );
    t.match(list.at(-1).problem, problem, name);
  }
  odd.onSearch = ({ parameters }) => numberedHits({ parameters: { ...parameters, maximumRecords: 7 } }, 30);
  t.same(
    (await rows(anyone, { resource: 'odd' })).map(({ position }) => position),
    upTo(30),
    'small pages',
  );
});

t.test(
  'a total that is too low does not end the paging, and an error past the end is no problem',
  async (t) => {
    const pagesOf =
      (size, more) =>
      ({ parameters }) =>
        numberedHits({ parameters: { ...parameters, maximumRecords: size } }, 333)
          .replace('>333<', `>${size}<`)
          .replace(
            '</s:records>',
            `$&${more ? `<s:nextRecordPosition>${+parameters.startRecord + size}</s:nextRecordPosition>` : ''}`,
          );
    const cases = [
      [333, pagesOf(100)],
      [333, pagesOf(37, true)],
      [20, (request) => (request.parameters.startRecord === '1' ? numberedHits(request, 20) : refusal(1))],
    ];
    for (const [count, onSearch] of cases) {
      odd.onSearch = onSearch;
      t.same(
        (await rows(anyone, { resource: 'odd', limit: 'all' })).map(({ position }) => position),
        upTo(count),
      );
    }
  },
);

t.test('an endpoint that never answered a scan is named in every table', async (t) => {
  const down = await startEndpoint(t, { onExplain: () => 'Oops' });
  const client = (await startService(t, { endpoints: [down, licensed] })).client();
  for (const route of ['hits', 'counts', 'resources'])
    t.match(
      (await rows(client, {}, route)).find(({ resource }) => resource === down.url),
      { problem: /unknown/ },
      route,
    );
  t.equal((await rows(client, { resource: 'licensed' })).length, 1);
});

t.test('text is exact for programs, and safe for spreadsheets', async (t) => {
  odd.onSearch = () => oneHit(`${escape('=1+1, "so" ')}<h:Hit>-猫</h:Hit>;=2`);
  const csv = async (fields, options) =>
    (await anyone.get(pathOf({ resource: 'odd', format: 'csv', ...fields }), options)).text;
  t.match(await csv(), /^resource,[^]*,"=1\+1, ""so"" ",-猫,;=2,/);
  const safe = /^\ufeffresource,[^]*,"'=1\+1, ""so"" ",'-猫,;'=2,/;
  t.match(await csv({ spreadsheet: true }), safe);
  t.match(await csv({}, { headers: { 'sec-fetch-dest': 'document', accept: 'text/html' } }), safe);
});

t.test("the keyword's lemma and part of speech come from the layers", async (t) => {
  const layer = (id, a, b) =>
    `<Layer id="urn:${id}"><Span ref="a">${a}</Span><Span ref="b" highlight="h">${b}</Span></Layer>`;
  const advanced = `<Advanced><Segments><Segment id="a"/><Segment id="b"/></Segments><Layers>${layer('lemma', 'the', 'cat')}${layer('pos', 'DET', 'NOUN')}</Layers></Advanced>`;
  odd.onSearch = () =>
    records([
      record(
        `${hitsView('The <h:Hit>cats</h:Hit>')}<f:DataView type="application/x-clarin-fcs-adv+xml">${advanced}</f:DataView>`,
      ),
    ]);
  t.match(await rows(anyone, { resource: 'odd' }), [
    {
      keyword: 'cats',
      lemma: 'cat',
      pos: 'NOUN',
      highlighted: [false, true],
      layers: [{ type: 'lemma', tokens: ['the', 'cat'] }, { type: 'pos' }],
    },
  ]);
});

t.test('a mistake is a 400 that names it, and nothing is sent', async (t) => {
  main.searches.length = 0;
  const mistakes = [
    [{ resource: ['open', 'nowhere'] }, /nowhere/],
    [{ language: 'Klingonisch' }, /Klingonisch/],
    [{ query: '[word="a"', queryType: 'fcs' }, /character 10/],
    [{ query: '"a" AND' }, /syntax/],
    [{ query: ' ' }, /query/],
    [{ lang: 'deu' }, /"lang"/],
    [{ resource: '' }, /empty/],
    [{ limit: 0 }, /limit/],
    [{ format: 'xml' }, /format/],
  ];
  for (const [fields, message] of mistakes)
    t.match(await anyone.get(pathOf(fields)), { status: 400, json: { message } });
  t.same(main.searches, []);
});

t.test('counts ask for one record, and leave an unknown total empty', async (t) => {
  main.searches.length = 0;
  const list = await rows(anyone, { resource: ['large', 'open', 'auth'] }, 'counts');
  t.strictSame(Object.fromEntries(list.map((row) => [pidOf(row), row.total])), {
    large: 620,
    open: 3,
    auth: null,
  });
  t.same(
    main.searches.map(({ parameters }) => parameters.maximumRecords),
    ['1', '1', '1'],
  );
  odd.onSearch = () => records([]);
  t.match(await rows(anyone, { resource: 'odd' }, 'counts'), [{ total: 0, problem: null }]);
});

t.test('the catalogue is one flat table', async (t) => {
  const list = await rows(anyone, {}, 'resources');
  t.equal(list.length, 9);
  t.match(
    list.find(({ pid }) => pid === 'closed'),
    { parent: main.id('whole'), language: 'nld', problem: /log in/i, endpoint: main.url },
  );
});

t.test('a harvest waits behind people, and stops when its client goes', async (t) => {
  const [held, order] = [gate(), []];
  odd.onSearch = async (request) => (
    order.push(request.parameters.query),
    await held,
    numberedHits(request, 900)
  );
  const blocker = await anyone.startSearch([odd.id('odd')], { query: 'blocker' });
  await until(() => order.length === 1);
  const gone = new AbortController();
  await fetch(service.url + pathOf({ resource: 'odd', query: 'harvest', format: 'csv', limit: 'all' }), gone);
  const person = await owl.startSearch([odd.id('odd')], { query: 'person' });
  let isCut = false;
  odd.onSearch = (request, response) => {
    order.push(request.parameters.query);
    if (request.parameters.startRecord === '1') return numberedHits(request, 900);
    response.on('close', () => (isCut = true));
    gone.abort();
    return null;
  };
  held.open();
  await Promise.all([anyone.results(blocker), owl.results(person), until(() => isCut)]);
  await sleep(200);
  t.same(order, ['blocker', 'person', 'harvest', 'harvest']);
});

t.test('anonymous downloads together leave room for those who are logged in', async (t) => {
  const endpoint = await startEndpoint(t, { onSearch: () => null });
  const node = await startService(t, { endpoints: [endpoint], trustedProxies: ['127.0.0.1'] });
  const gone = new AbortController();
  const statusOf = async (headers) =>
    (await fetch(node.url + pathOf({ resource: 'open', format: 'csv' }), { headers, signal: gone.signal }))
      .status;
  const statuses = [];
  for (const index of upTo(64)) statuses.push(await statusOf({ 'x-forwarded-for': `192.0.2.${index}` }));
  t.same(statuses, [...Array(32).fill(200), ...Array(32).fill(503)]);
  const { headers } = await (await node.login('owl')).script();
  t.same([await statusOf(headers), await statusOf(headers)], [200, 200]);
  gone.abort();
});

t.test('a shutdown waits for a download, and counts its requests', async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t, { total: 600, onSearch: () => held });
  const node = await startService(t, { endpoints: [endpoint] });
  const download = rows(node.client(), { resource: 'open', limit: 'all' });
  await until(() => node.parts.engine.pending() === 1);
  const stopped = node.stop(120_000);
  // Longer than a shutdown waits for other replies.
  await sleep(3500);
  held.open();
  t.equal((await download).length, 600);
  await stopped;
});

t.test('a caller runs four harvests at once, and one that cannot be finished breaks visibly', async (t) => {
  odd.onSearch = () => null;
  const start = () => fetch(service.url + pathOf({ resource: 'odd', format: 'csv' }));
  const replies = [await start(), await start(), await start(), await start()];
  t.same(
    [...replies, await start()].map(({ status }) => status),
    [200, 200, 200, 200, 429],
  );
  t.equal((await rows(owl, { resource: 'open' })).length, 3);
  await Promise.all([...replies.map((reply) => t.rejects(reply.text())), service.stop(0)]);
});
