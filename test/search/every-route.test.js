import t from 'tap';
import { refusal, startEndpoint } from '../support/endpoint.js';
import { oddCorpus, upTo } from '../support/odd-corpus.js';
import { plain, pressNext, rowsIn, searchPage, sru, table } from '../support/routes.js';
import { startService } from '../support/service.js';

const endpoint = await startEndpoint(t, { resources: [{ pid: 'odd' }] });
const other = await startEndpoint(t, { resources: [{ pid: 'other', total: 35 }] });
const service = await startService(t, {
  endpoints: [endpoint, other],
  search: { cacheSeconds: 0 },
  limits: { searchesPerMinute: 10_000 },
});
const client = service.client();
const resource = endpoint.id('odd');
const numbersIn = (text) => [...text.matchAll(/line (\d+)/g)].map(([, number]) => Number(number));
const saidIn = (diagnostics) =>
  diagnostics
    .flatMap(({ uri, details, diagnostic }) => (uri.endsWith('/61') ? [] : (details ?? diagnostic)))
    .join();

/** Each fetches all hits, and gives their numbers, the last total, and what it was told of losses. */
const ROUTES = {
  async page() {
    const { url, html } = await searchPage(client, { resource });
    const pages = new Map();
    for (let shown = html; shown; shown = await pressNext(client, url, shown))
      pages.set(/Lines (\S+) to/.exec(shown)?.[1], numbersIn(shown));
    const text = plain((await client.get(url)).text);
    const total = Number(/([\d,]+) hits? in /.exec(text)[1].replace(',', ''));
    return { numbers: [...pages.values()].flat(), total, said: /Incomplete (.*)/.exec(text)?.[1] ?? '' };
  },
  async rest() {
    const { id, 0: first } = await client.search([resource]);
    let result = first;
    for (let pages = 0; result.nextRecordPosition !== -1 && pages < 30; pages++)
      result = await client.loadMore(id, resource, 20);
    return {
      numbers: numbersIn(result.texts.join()),
      total: result.numberOfRecords,
      said: saidIn(result.diagnostics),
    };
  },
  async sru() {
    const numbers = [];
    let reply = { nextPosition: 1 };
    while (reply.nextPosition) {
      reply = await sru(client, {
        'x-fcs-context': 'odd',
        startRecord: reply.nextPosition,
        maximumRecords: 30,
      });
      numbers.push(...numbersIn(reply.hits.map(({ text }) => text).join()));
    }
    return { numbers, total: reply.total, said: saidIn(reply.diagnostics) };
  },
  async hits() {
    const rows = await table(client, 'hits', { resource, limit: 'all' });
    const said = rows.map(({ problem }) => problem).join('');
    return { numbers: numbersIn(rows.map(({ left }) => left).join()), total: rows.at(-1).total, said };
  },
};

const changing = (to) => ({ has: to, limit: 20, claims: (start) => (start === 1 ? 100 : to) });
/**
 * How the endpoint behaves, and then what must come of it: the headline after one page, the row of /api/counts, and
 * what is said when all hits have been fetched. The total is then the number of hits, unless `isTotalKept`.
 */
const ENDPOINTS = {
  'is right': [{ has: 45 }, '45 hits', [45, 'exact']],
  'has exactly one page': [{ has: 10 }, '10 hits', [10, 'exact']],
  'has one hit, and ignores startRecord': [{ has: 1, starts: 'ignored' }, '1 hit', [1, 'exact']],
  'limits its pages': [{ has: 45, limit: 7 }, '45 hits', [45, 'exact']],
  "gives the page's length as its total": [
    { has: 95, limit: 20, claims: 'page length' },
    'At least 10 hits',
    [null, 'unknown'],
  ],
  'does so with short pages': [
    { has: 30, limit: 7, claims: 'page length' },
    'At least 7 hits',
    [null, 'unknown'],
  ],
  'counts up to the end of the page': [
    { has: 45, limit: 20, claims: 'so far' },
    'At least 10 hits',
    [null, 'unknown'],
  ],
  'gives no total': [{ has: 60, claims: 'none', pastEnd: 'empty' }, 'At least 10 hits', [null, 'unknown']],
  'gives no total, and has few': [{ has: 3, claims: 'none' }, '3 hits', [null, 'unknown']],
  'caps its total': [{ has: 75, claims: 30 }, '30 hits', [30, 'exact']],
  'claims more than it has': [
    { has: 40, claims: 100 },
    '100 hits',
    [100, 'exact'],
    /reports 100 hits, and sent only 40/,
  ],
  'repeats its last page': [
    { has: 30, limit: 10, claims: 100, pastEnd: 'last page' },
    '100 hits',
    [100, 'exact'],
    /repeats its pages/,
    'isTotalKept',
  ],
  'repeats its last hit': [
    { has: 31, claims: 100, pastEnd: 'last hit' },
    '100 hits',
    [100, 'exact'],
    /repeats its pages/,
    'isTotalKept',
  ],
  'starts again past the end': [{ has: 30, pastEnd: 'first page' }, '30 hits', [30, 'exact']],
  'loses hits meanwhile': [changing(80), '100 hits', [100, 'exact'], /corpus changed meanwhile/],
  'gains hits meanwhile': [changing(120), '100 hits', [100, 'exact'], /corpus changed meanwhile/],
  'gives a minimum': [{ has: 45, claims: 30, precision: 'minimum' }, 'At least 30 hits', [30, 'minimum']],
  'gives the count so far': [
    { has: 45, claims: 30, precision: 'current' },
    'At least 30 hits',
    [30, 'minimum'],
  ],
  'gives a maximum': [
    { has: 45, claims: 1000, precision: 'maximum' },
    'At most 1,000 hits',
    [1000, 'maximum'],
  ],
  'gives an estimate': [{ has: 45, claims: 50, precision: 'estimate' }, 'About 50 hits', [50, 'estimate']],
  'reports hits and sends none': [
    { has: 0, claims: 5 },
    '5 hits',
    [5, 'exact'],
    /reports 5 hits, and sent none/,
    'isTotalKept',
  ],
};

for (const [name, [habits, headline, counted, loss = /^$/, isTotalKept]] of Object.entries(ENDPOINTS)) {
  t.test(`an endpoint that ${name}`, async (t) => {
    endpoint.onSearch = oddCorpus(habits);
    t.match(
      (await searchPage(client, { resource })).text,
      `link to this search ${headline} in 1 of 1 resource`,
    );
    const [{ total, precision }] = await table(client, 'counts', { resource });
    t.same([total, precision], counted, 'counts');
    for (const [route, fetchAll] of Object.entries(ROUTES)) {
      const { numbers, total, said } = await fetchAll();
      // The total of /sru is the length of its list.
      t.same(
        [numbers, total],
        [upTo(habits.has), isTotalKept && route !== 'sru' ? habits.claims : habits.has],
        route,
      );
      t.match(said, loss, route);
    }
  });
}

t.test('a page that got diagnostic 2 can be asked for again', async (t) => {
  let outages;
  endpoint.onSearch = (request) =>
    request.parameters.startRecord !== '1' && outages-- > 0
      ? refusal(2)
      : oddCorpus({ has: 30, limit: 10 })(request);

  outages = 1;
  const { url, html } = await searchPage(client, { resource });
  const failed = await pressNext(client, url, html);
  t.match(plain(failed), /temporarily unavailable.*Lines 1 to 10 of 30/);
  const again = await pressNext(client, url, failed);
  t.same([numbersIn(again), again.includes('unavailable')], [upTo(10, 11), false]);

  outages = 1;
  const { id } = await client.search([resource]);
  t.match(await client.loadMore(id, resource), { nextRecordPosition: 11, diagnostics: [{ uri: /\/2$/ }] });
  t.match(await client.loadMore(id, resource), { numberOfRecordsLoaded: 20, diagnostics: { length: 0 } });

  outages = 1;
  t.match(await ROUTES.sru(), { numbers: upTo(30), said: /^$/ });
  outages = 1;
  t.match(await ROUTES.hits(), { numbers: upTo(30), said: /^$/ });
  outages = Infinity;
  t.match(await ROUTES.hits(), { numbers: { length: 10 }, said: /temporarily unavailable/ });
});

t.test('in /sru, a resource that fails on the way moves no position that was given out', async (t) => {
  let isDown = true;
  endpoint.onSearch = (request) =>
    request.parameters.startRecord !== '1' && isDown
      ? refusal(2)
      : oddCorpus({ has: 30, limit: 10 })(request);
  const page = (startRecord) => sru(client, { startRecord, maximumRecords: 20 });
  const [first, second] = [await page(1), await page(21)];
  t.match(second, { total: 45, precision: 'minimum', diagnostics: [{ uri: /\/2$/ }] });
  isDown = false;
  const texts = [first, second, await page(41)].flatMap(({ hits }) => hits.map(({ text }) => text));
  t.same([texts.length, new Set(texts).size], [45, 45]);
  t.match(
    await page(21),
    { total: 65, precision: 'exact', diagnostics: { length: 0 } },
    'asked again, it is whole',
  );
});

t.test('a total that is not exact makes the sum so', async (t) => {
  endpoint.onSearch = oddCorpus({ has: 2000, claims: 1000, precision: 'minimum' });
  t.match((await searchPage(client, { choice: 'all' })).text, /At least 1,035 hits.*of at least 1,000/);
  t.match(await sru(client, { maximumRecords: 10 }), { total: 1035, precision: 'minimum' });
});

t.test('an unknown total stays unknown in downloads and saved results', async (t) => {
  endpoint.onSearch = oddCorpus({ has: 25, claims: 'none' });
  const owl = await service.login('owl');
  const { url, text } = await searchPage(owl, { resource });
  t.match(text, /Text and TCF cannot name what is missing.*Lines 1 to 10 of at least 10/);
  const { id } = (await owl.post('api/saved', { json: { searchId: url.split('/').at(-1) } })).json;
  t.match(plain((await owl.get(`saved/${id}`)).text), /cannot name what is missing.*at least 10 hits/);
  for (const page of [url, `saved/${id}`])
    t.match(rowsIn(await owl.get(`${page}/download?format=jsonl`)).slice(9), [
      { position: 10, total: null, precision: 'unknown' },
      { position: null, problem: /only 10 hits/ },
    ]);
});
