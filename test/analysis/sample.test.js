import t from 'tap';
import { draw } from '#src/analysis/draw.js';
import { until } from '../support/basics.js';
import { formOf } from '../support/client.js';
import {
  diagnostic,
  hitsView,
  numberedHits,
  record,
  records,
  refusal,
  startEndpoint,
} from '../support/endpoint.js';
import { setLicence } from '../support/licences.js';
import { plain, rowsIn, searchPage, table } from '../support/routes.js';
import { startService } from '../support/service.js';

const asked = (request, more) => ({ parameters: { ...request.parameters, ...more } });
const HABITS = {
  ignores: (request) => numberedHits(asked(request, { startRecord: 1 }), 5000),
  pageTotal: (request) =>
    numberedHits(request, 5000).replace('>5000<', `>${request.parameters.maximumRecords}<`),
  estimate: (request) =>
    numberedHits(request, 5000).replace(
      '</s:records>',
      '$&<s:resultCountPrecision>estimate</s:resultCountPrecision>',
    ),
  clamps: (request) =>
    numberedHits(asked(request, { startRecord: Math.min(request.parameters.startRecord, 1000) }), 50_000),
  rounds: (request) =>
    numberedHits(
      asked(request, {
        startRecord: request.parameters.startRecord - ((request.parameters.startRecord - 1) % 25),
      }),
      50_000,
    ),
  partial: (request) =>
    numberedHits(request, 5000).replace(
      '</s:records>',
      `$&<s:diagnostics>${diagnostic(59, 'timeout')}</s:diagnostics>`,
    ),
  shallow: (request) =>
    request.parameters.startRecord > 100 ? refusal(1, 'too deep') : numberedHits(request, 5000),
  shortPages: (request) =>
    numberedHits(asked(request, { maximumRecords: Math.min(request.parameters.maximumRecords, 5) }), 60),
  /** Its first line comes again and again, and it does honour the position. */
  refrain({ parameters: { startRecord, maximumRecords } }) {
    const places = Array.from(
      { length: Math.min(maximumRecords, 3001 - startRecord) },
      (_, index) => +startRecord + index,
    );
    return records(
      places.map((place) => record(hitsView(`<h:Hit>${place % 2 ? 'refrain' : place}</h:Hit>`))),
      3000,
    );
  },
};
const resources = [
  ...Object.entries({ huge: 10_000_000, large: 3000, small: 40, tiny: 2, empty: 0 }).map(([pid, total]) => ({
    pid,
    total,
  })),
  ...Object.keys(HABITS).map((pid) => ({ pid })),
  { pid: 'deep', restriction: 'personalIdentifier', total: 100_000 },
  { pid: 'licensed', restriction: 'personalIdentifier', total: 500 },
];
const endpoint = await startEndpoint(t, {
  resources,
  onSearch: (request) => HABITS[request.parameters['x-fcs-context']]?.(request),
});
const capped = await startEndpoint(t, { resources: [{ pid: 'capped', total: 900 }] });
const service = await startService(t, {
  endpoints: [
    { url: endpoint.url, owners: ['owl@a.example'] },
    { url: capped.url, maxHitsPerResource: 100 },
  ],
  search: { cacheSeconds: 0 },
});
const client = service.client();
const sample = (resource, more, user = client) =>
  table(user, 'hits', { resource, sample: 200, seed: 1, ...more });
const linesOf = (rows) =>
  rows
    .filter(({ keyword }) => keyword)
    .map(({ left }) => left)
    .sort();

t.test('every hit of resources of unequal size is drawn as often as any other', async (t) => {
  const totals = new Map([
    ['a', 3],
    ['b', 17],
    ['c', 80],
  ]);
  const [counts, pairs] = [new Map(), [0, 0]];
  const ROUNDS = 3000;
  for (let seed = 0; seed < ROUNDS; seed++) {
    const drawn = draw(totals, 10, seed);
    const names = [...drawn].flatMap(([id, positions]) => positions.map((position) => id + position));
    if (new Set(names).size !== 10) t.fail(`seed ${seed} draws ${names}`);
    for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
    pairs[drawn.get('a').length > 0 ? 1 : 0]++;
  }
  const expected = ROUNDS / 10;
  const chiSquare = [...counts.values()].reduce(
    (sum, count) => sum + (count - expected) ** 2 / (expected * 0.9),
    0,
  );
  // With 99 degrees of freedom, 99.8 % of fair draws lie between these.
  t.ok(counts.size === 100 && chiSquare > 61 && chiSquare < 149, `chi-square is ${chiSquare}`);
  // The hypergeometric chance of missing the smallest resource is 0.7265.
  t.ok(Math.abs(pairs[0] / ROUNDS - 0.7265) < 0.025, 'the resources do not get fixed quotas');
});

t.test('a sample has true positions, needs a request for each hit, and repeats with its seed', async (t) => {
  const before = endpoint.searches.length;
  const rows = await sample('huge');
  t.ok(endpoint.searches.length - before <= 202);
  t.same(
    [new Set(linesOf(rows)).size, rows.filter(({ left, position }) => left !== `huge hit ${position} `)],
    [200, []],
  );
  t.ok(rows.some(({ position }) => position > 9_000_000));
  const [one, other] = [await sample(['large', 'small']), await sample(['small', 'large'])];
  t.same(linesOf(one), linesOf(other));
  t.notSame(linesOf(one), linesOf(await sample(['large', 'small'], { seed: 2 })));

  const reply = await client.get(
    `api/hits?${formOf({ query: 'word', resource: 'large', sample: 5, format: 'jsonl' })}`,
  );
  const [{ seed }] = rowsIn(reply);
  t.equal(String(seed), reply.headers['x-sample-seed']);
  t.same(await sample('large', { sample: 5, seed }), rowsIn(reply));
});

t.test('with fewer hits than asked for, all are given, in few requests', async (t) => {
  const before = endpoint.searches.length;
  t.equal((await sample(['small', 'tiny', 'empty'])).length, 42);
  t.ok(endpoint.searches.length - before <= 8);
  const short = await sample('shortPages');
  t.same(
    short.map(({ left }) => left),
    Array.from({ length: 60 }, (_, index) => `shortPages hit ${index + 1} `),
  );
  const refrain = await sample('refrain', { sample: 20 });
  t.same(
    refrain.map(({ keyword }) => keyword),
    refrain.map(({ position }) => (position % 2 ? 'refrain' : String(position))),
  );
  t.equal(refrain.length, 20);
});

t.test('a resource that cannot be sampled gets a problem row, and the others fill the sample', async (t) => {
  const alone = linesOf(await sample('large'));
  for (const [pid, problem] of Object.entries({
    ignores: /ignores startRecord/,
    clamps: /does not keep to it/,
    rounds: /does not keep to it/,
    partial: /no exact total/,
    pageTotal: /no exact total/,
    estimate: /no exact total/,
    shallow: /cannot be fetched.*too deep/,
    capped: /only the first 100 hits/,
    licensed: /Log in/,
  })) {
    const rows = await sample([pid, 'large']);
    t.match(
      rows.filter(({ title }) => title === pid),
      { length: 1, 0: { keyword: null, problem } },
      pid,
    );
    t.same(linesOf(rows), alone);
  }
  for (const more of [
    { sample: 1001 },
    { sample: 0 },
    { sample: 5, limit: 5 },
    { seed: 1 },
    { sample: 5, seed: 'x' },
  ])
    t.equal((await client.get(`api/hits?${formOf({ query: 'word', ...more })}`)).status, 400);
});

t.test('a licence cuts sampled lines, and is charged for those alone', async (t) => {
  const owl = await service.login('owl');
  await setLicence(owl, endpoint.id('licensed'), { hitsPerDay: 130, wordsPerHit: 2 });
  const script = await owl.script();
  const first = await sample('licensed', { sample: 100 }, script);
  t.same([first.length, first.filter(({ left }) => left.includes('licensed'))], [100, []]);
  await setLicence(owl, endpoint.id('deep'), { hitsPerDay: 50 });
  const positions = (await sample('deep', {}, script)).flatMap(({ position }) => position ?? []);
  t.same(
    [positions.length, Math.min(...positions) < 20_000, Math.max(...positions) > 80_000],
    [50, true, true],
  );
  const second = await sample('licensed', { sample: 100, seed: 2 }, script);
  t.match([linesOf(second).length, second.at(-1).problem], [30, /too few lines.*licence allows/]);
});

t.test('the page draws, counts and saves a sample, and runs it again', async (t) => {
  const fox = await service.login('fox');
  const { url } = await searchPage(fox, { resource: ['large', 'refrain'].map(endpoint.id) });
  const { location } = await fox.post(`${url}/sample`, { form: { size: 30, seed: 7 } });
  const text = await until(
    async () => /A random sample of.*/.exec(plain((await fox.get(location)).text))?.[0],
  );
  t.match(text, '30 from 6,000 hits seed 7');
  const drawn = rowsIn(await fox.get(`${location}/download?format=jsonl`));
  t.same(drawn, await sample(['large', 'refrain'], { sample: 30, seed: 7 }));

  const words = drawn.filter(({ keyword }) => keyword === 'word').length;
  t.match(
    plain((await fox.get(`${location}/count?by=keyword`)).text),
    new RegExp(`rests on 30 of the 30 sampled lines, out of 6,000 hits.* word ${words} `),
  );
  t.match(plain((await fox.get(`${location}/count?by=before`)).text), `rests on ${words} of the 30`);
  t.equal((await fox.get(`${location}/count?by=keyword&value=word`)).text.split('<li dir').length, words + 1);

  const saved = (await fox.post('saved', { form: { searchId: location.split('/').at(-1) } })).location;
  t.same(rowsIn(await fox.get(`${saved}/download?format=jsonl`)), drawn);
  t.match(
    plain((await fox.get(saved)).text),
    /Random sample of up to 30, seed 7, for “word”.*large \(large\); refrain/,
  );
  const again = (await fox.post(`${saved}/run`)).location;
  await until(async () => plain((await fox.get(again)).text).includes('0 totals of 2 changed'));
  t.same(rowsIn(await fox.get(`${again}/download?format=jsonl`)), drawn);
});
