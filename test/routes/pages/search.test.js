import t from 'tap';
import { coveringResources } from '#src/catalogue/cover.js';
import { largeFederation } from '#src/demo/large-federation.js';
import { withDescendants } from '#src/sru/model.js';
import { until } from '../../support/basics.js';
import {
  gate,
  hitsView,
  numberedHits,
  record,
  records,
  refusal,
  startEndpoint,
} from '../../support/endpoint.js';
import { plain } from '../../support/routes.js';
import { startService } from '../../support/service.js';

// The pages as a browser without JavaScript gets them.

const resources = [
  {
    pid: 'tree',
    total: 500,
    language: 'deu',
    children: [{ pid: 'one' }, { pid: 'two' }, { pid: 'closed', restriction: 'personalIdentifier' }],
  },
  { pid: 'other', total: 40 },
  { pid: 'empty', total: 0 },
  { pid: 'broken' },
];
const isBroken = ({ parameters }) => (parameters['x-fcs-context'] === 'broken' ? 'Oops' : undefined);
const endpoint = await startEndpoint(t, { resources, onSearch: isBroken });
const service = await startService(t, { endpoints: [endpoint], search: { cacheSeconds: 0 } });
const client = service.client();

const pids = (html) => [...html.matchAll(/#(\w+)" checked/g)].map(([, pid]) => pid);
const lines = (html) => [...html.matchAll(/<li dir=.*?<\/li>/g)].map(([line]) => plain(line).trim());

/** Posts the form, and gives the finished page with the pids that were asked. */
async function search(form, user = client) {
  const before = endpoint.searches.length;
  const posted = await user.post('search', { form: { query: 'word', choice: 'all', ...form } });
  const page =
    posted.status === 303
      ? await until(async () =>
          ((reply) => !reply.text.includes('streaming') && reply)(await user.get(posted.location)),
        )
      : posted;
  const asked = endpoint.searches.slice(before).map(({ parameters }) => parameters['x-fcs-context']);
  return { ...page, url: posted.location, asked: asked.sort() };
}
const ticked = (...names) => ({ hasTree: true, resource: names.map(endpoint.id) });

t.test(
  "the headline has the endpoints' total and accounts for every resource, each text counted once",
  async (t) => {
    const { text, asked } = await search();
    t.same(asked, ['broken', 'closed', 'empty', 'other', 'tree']);
    t.match(
      plain(text),
      '540 hits in 2 of 5 resources 2 with hits 1 without 1 failed 1 locked 0 still running',
    );
    t.match(plain(text), 'German 500 English 40');
    t.match(plain(text), /Locked Log in to search this resource. Log in 1 resource tree › closed/);
  },
);

t.test('failures can be tried again, and a refusal names the userID to quote', async (t) => {
  const owl = await service.login('owl');
  endpoint.onSearch = (request) => (request.token ? refusal(68) : isBroken(request));
  const { text, url } = await search({}, owl);
  t.match(plain(text), 'Quote your userID: owl@a.example');
  endpoint.onSearch = undefined;
  const before = endpoint.searches.length;
  await owl.post(`${url}/retry`, { form: { endpoint: endpoint.url } });
  await until(async () => plain((await owl.get(url)).text).includes('543 hits'));
  t.equal(endpoint.searches.length, before + 1);
});

t.test(
  'a changed box passes its state to its parts, and an unticked part takes its parent out',
  async (t) => {
    t.same((await search(ticked('one', 'two', 'closed', 'other'))).asked, ['other']);
    t.same((await search(ticked('tree', 'one', 'closed'))).asked, ['closed', 'one']);
    t.same((await search(ticked('tree', 'one', 'two'))).asked, ['tree']);
    t.same((await search({ ...ticked('tree'), choice: 'none' })).asked, ['closed', 'tree']);
    const empty = await search({ ...ticked(), query: 'kept' });
    t.match(empty, { status: 400, asked: { length: 0 }, text: /value="kept"[^]*Tick at least one resource/ });
  },
);

t.test('query and choice are in a lasting link, and come back after a login', async (t) => {
  const { text } = await search({ ...ticked('two', 'other'), choice: 'none', query: 'a&b' });
  const link = /href="([^"]*)">Lasting link/.exec(text)[1].replaceAll('&amp;', '&');
  t.equal(decodeURIComponent(/login\?redirect=([^"]*)/.exec(text)[1]), link);
  const before = endpoint.searches.length;
  const form = await client.get(link);
  t.same(
    [pids(form.text), form.text.includes('value="a&amp;b"'), endpoint.searches.length],
    [['other', 'two'], true, before],
  );
  t.match((await client.get(`${link}XXXXX`)).text, '1 resource that can no longer be searched');
  for (let lost = 1; lost <= 15; lost++)
    t.match((await client.get(link.slice(0, -lost))).text, 'This link has lost its end');
  t.match(
    (await client.get(link.replace(/length=\d+&/, '').slice(0, -2))).text,
    'This link has lost its end',
  );
  t.notMatch((await client.get(link.replace(/length=\d+&/, ''))).text, 'This link');
});

t.test("an expired search and another user's get the same empty form", async (t) => {
  const { url } = await search({ query: 'secret' }, await service.login('owl'));
  const [foreign, expired, part] = await Promise.all(
    [url, 'search/gone', `${url}/results/0`].map((path) => client.get(path)),
  );
  t.match(foreign, { status: 404, text: /<form id="search"[^]*has expired/ });
  t.same([expired.text, part.text], [foreign.text, foreign.text]);
  t.notMatch(foreign.text, 'secret');
  for (const [button, form] of Object.entries({ more: { position: 0 }, retry: {}, stop: {} }))
    for (const path of [url, 'search/gone'])
      t.match(
        await client.post(`${path}/${button}`, { form }),
        { status: 404, text: /<form id="search"[^]*has expired/ },
        button,
      );
});

t.test('a doubtful query is not sent until the user has chosen', async (t) => {
  const cases = [
    [{ query: '[lemma="go"]' }, 'name="readAs" value="fcs"'],
    [{ query: 'cat AND dog' }, 'name="readAs" value="boolean"'],
    ...['black cat OR white dog', 'cat AND black dog', 'cat AND (dog'].map((query) => [
      { query },
      'name="readAs" value="boolean"',
    ]),
    [{ query: '"the" []{0,2} "cat"' }, 'name="readAs" value="fcs"'],
    [{ query: '[lemma="go"]', queryType: 'boolean' }, /has an error[^]*name="readAs" value="fcs"/],
    [{ query: '𐌰𐌱 )', queryType: 'boolean' }, 'at character 4.'],
    [{ query: 'lemma = go' }, 'name="readAs" value="lex"'],
    [
      { query: '[lemma=go]', queryType: 'fcs' },
      /at character 8[^]*\[lemma=<mark>g<\/mark>o][^]*Send it anyway/,
    ],
    [{ query: '"Hello," she said' }, 'leave the quotes out'],
    [{ query: '“Hello,” she said' }, 'leave the quotes out'],
    [{ query: '"a" and' }, 'at its end'],
    [
      { query: '[pos="X"]', queryType: 'fcs' },
      /None of the chosen resources lists the layer.*They have: word\./,
    ],
  ];
  for (const [form, text] of cases)
    t.match(await search(form), { status: 400, text, asked: { length: 0 } }, form.query);
  const sent = async (form) => (await search(form), endpoint.last('tree').parameters.query);
  t.equal(await sent({ query: 'cat AND dog', readAs: 'boolean' }), 'cat AND dog');
  t.equal(await sent({ query: 'cat AND dog', sendAs: 'cql' }), '"cat AND dog"');

  t.equal(await sent({ query: '"black cat"' }), '"black cat"');
  t.equal(await sent({ query: 'cats and dogs' }), '"cats and dogs"');
  t.equal(await sent({ query: '[lemma=go]', sendAs: 'fcs' }), '[lemma=go]');
  await client.get('sru?query=%22a%22+and&x-fcs-context=tree');
  t.equal(endpoint.last('tree').parameters.query, '"a" and', '/sru passes it on');
});

t.test(
  'words with an operator that were searched as a phrase get a note, and the other reading',
  async (t) => {
    for (const form of [{ query: 'cat or dog' }, { query: 'cat OR dog', sendAs: 'cql' }])
      t.match(
        (await search(form)).text,
        /searched as the phrase <code>&quot;cat or dog&quot;[^]*name="readAs" value="boolean"/i,
      );
    for (const form of [
      { query: 'black cat' },
      { query: 'cat OR dog', readAs: 'boolean' },
      { query: '"cat or dog"' },
    ])
      t.notMatch((await search(form)).text, 'searched as the phrase');
  },
);

t.test('lines are paged, in a chosen size, and sorted by either context', async (t) => {
  const { url } = await search({ ...ticked('other'), choice: 'none' });
  const page = async (form) =>
    (await client.get((await client.post(`${url}/more`, { form: { position: 0, ...form } })).location)).text;
  t.match(lines(await page({ size: 20, page: 2 })), { length: 20, 0: 'other hit 21 word' });

  const sent = [
    'zebra apfel <h:Hit>x</h:Hit> Zoo',
    'affe Birne, <h:Hit>x</h:Hit> äpfel',
    'BBC قالت إن <h:Hit>قطة</h:Hit> صغيرة',
  ];
  endpoint.onSearch = (request) =>
    request.parameters.query === 'x'
      ? records(sent.map((line) => record(hitsView(line))))
      : numberedHits(request, 0);
  const sorted = await search({ ...ticked('other'), choice: 'none', query: 'x' });
  const firstWords = async (sort) =>
    lines((await client.get(`${sorted.url}/results/0?sort=${sort}`)).text).map((line) => line.split(' ')[0]);
  t.same(
    [await firstWords('left'), await firstWords('right')],
    [
      ['zebra', 'affe', 'BBC'],
      ['affe', 'zebra', 'BBC'],
    ],
  );
  t.same(sorted.text.match(/(?<=<li dir=")\w+/g), ['ltr', 'ltr', 'rtl']);

  sent.splice(
    0,
    3,
    'أعلنت شركة New <h:Hit>York</h:Hit> Times عن ذلك',
    'RT @name: https://t.example/abcdefghijkl <h:Hit>ماء</h:Hit> بارد',
  );
  const mixed = await search({ ...ticked('other'), choice: 'none', query: 'x' });
  t.same(mixed.text.match(/(?<=<li dir=)[^>]*><span class="\w+/g), [
    '"rtl"><span class="more',
    '"rtl"><span class="left',
  ]);
});

t.test('sorted lines are paged without fetching, and loading more returns to the first page', async (t) => {
  endpoint.onSearch = undefined;
  const { url } = await search({ ...ticked('other'), choice: 'none' });
  const page = async (form) => {
    const posted = await client.post(`${url}/more`, {
      form: { position: 0, sort: 'left', size: 10, ...form },
    });
    return (await client.get(posted.location)).text;
  };
  const before = endpoint.searches.length;
  const only = await page({ page: 2 });
  t.same(
    [only.includes('Next'), only.includes('name="loadMore"'), endpoint.searches.length],
    [false, true, before],
  );
  const first = await page({ loadMore: true });
  t.match(
    [plain(only), plain(first)],
    [/Only the first 10 are sorted.*Load all 40/, /Lines 1 to 10 of 40 Order.*Next/],
  );
  const loaded = endpoint.searches.length;
  t.equal(new Set([...lines(first), ...lines(await page({ page: 2 }))]).size, 20);
  t.equal(endpoint.searches.length, loaded);
});

t.test(
  'a choice or query that is too large for a link is left out of it, and the page says so',
  async (t) => {
    const parts = Array.from({ length: 3000 }, (_, index) => ({ pid: `p${index}` }));
    const large = await startEndpoint(t, { resources: [{ pid: 'root', children: parts }] });
    const user = (await startService(t, { endpoints: [large] })).client();
    const resource = parts.filter((_, index) => index % 2).map(({ pid }) => large.id(pid));
    const edit = (form) => user.post('search', { form: { query: 'kept', edit: true, ...form } });
    const afterLogin = async ({ text }) =>
      (await user.get(decodeURIComponent(/login\?redirect=([^"]*)/.exec(text)[1]))).text;

    const form = await edit({ resource });
    t.same([form.status, pids(form.text).length], [200, 1500]);
    t.match(form.text, 'choice of resources is too large for a link');
    t.match(await afterLogin(form), /value="kept"[^]*was too large for a link/);
    t.match(await afterLogin(await edit({ choice: 'all', query: 'я'.repeat(3000) })), 'query was too long');
    t.match(await edit({ choice: 'all' }), {
      status: 303,
      location: /search\?query=kept&queryType=cql&choice=all$/,
    });
    t.equal(large.searches.length, 0);
  },
);

t.test('the large demo has the size of a real federation', async (t) => {
  const centres = largeFederation();
  const all = withDescendants(centres.flatMap(({ corpora }) => corpora));
  for (const parent of all) for (const child of parent.children) child.parent = parent;
  t.same(
    [
      centres.length,
      all.length,
      coveringResources(all.filter(({ parent }) => !parent)).length,
      new Set(all.flatMap(({ languages }) => languages)).size,
    ],
    [60, 2172, 564, 100],
  );
});

t.test('the page tells those who wait behind others that they are in a queue', async (t) => {
  const held = gate();
  const slow = await startEndpoint(t, { onSearch: () => held });
  const user = (await startService(t, { endpoints: [{ url: slow.url, maxConcurrentRequests: 1 }] })).client();
  const begin = async (query) => (await user.post('search', { form: { query, choice: 'all' } })).location;
  const isQueued = async (url) => (await user.get(url)).text.includes('You are in a queue');
  t.notOk(await isQueued(await begin('first')));
  const second = await begin('second');
  t.ok(await until(() => isQueued(second)));
  held.open();
  await until(async () => !(await isQueued(second)));
});
