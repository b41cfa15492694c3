import t from 'tap';
import { until } from '../support/basics.js';
import { formOf } from '../support/client.js';
import { numberedHits, refusal, startEndpoint } from '../support/endpoint.js';
import { plain, rowsIn, searchPage, table } from '../support/routes.js';
import { startService } from '../support/service.js';

const TOTALS = {
  news: { des: 81, dem: 182 },
  chat: { des: 0, dem: 20 },
  none: {},
  broken: { des: 5 },
  vague: { des: 50, dem: 7 },
  named: { des: 1, dem: 3 },
};
const endpoint = await startEndpoint(t, {
  resources: Object.keys(TOTALS).map((pid) => ({
    pid,
    title: pid === 'news' ? 'News & {views}' : pid,
    restriction: pid === 'named' ? 'authOnly' : undefined,
  })),
  onSearch(request) {
    const { query, 'x-fcs-context': pid } = request.parameters;
    if (pid === 'named' && !request.token) return refusal(3);
    if (pid === 'broken' && query === 'dem') return refusal(1, 'out of memory');
    const reply = numberedHits(request, TOTALS[pid][query] ?? 0);
    return pid === 'vague' && query === 'des'
      ? reply.replace('</s:records>', '$&<s:resultCountPrecision>minimum</s:resultCountPrecision>')
      : reply;
  },
});
const service = await startService(t, { endpoints: [endpoint], search: { cacheSeconds: 0 } });
const client = service.client();
const query = ['des', 'dem'];
const finished = (user, url) =>
  until(async () => ((text) => text.includes('Shares in') && text)((await user.get(url)).text));

t.test('each query gets its share in each resource, or the reason why not', async (t) => {
  const rows = await table(client, 'counts', { query });
  const of = (pid) => rows.filter(({ resource }) => resource === endpoint.id(pid));
  const figures = (pid) =>
    of(pid).map((row) => [
      row.query,
      row.total,
      ...[row.share, row.shareLow, row.shareHigh].map((x) => x?.toFixed(4)),
    ]);
  // The first is an example of Newcombe's, in Statistics in Medicine 17 (1998), and so is 0 of 20.
  t.same(figures('news'), [
    ['des', 81, '0.3080', '0.2553', '0.3662'],
    ['dem', 182, '0.6920', '0.6338', '0.7447'],
  ]);
  t.same(figures('chat'), [
    ['des', 0, '0.0000', '0.0000', '0.1611'],
    ['dem', 20, '1.0000', '0.8389', '1.0000'],
  ]);
  t.match(of('none'), [
    { total: 0, share: null, problem: null },
    { total: 0, share: null },
  ]);
  t.match(of('broken'), [
    { total: 5, share: null, problem: /"dem" failed.*out of memory/ },
    { total: null, share: null, problem: /out of memory/ },
  ]);
  t.match(
    of('vague'),
    query.map(() => ({ share: null, problem: /"des" has no exact total/ })),
  );
  t.match(
    of('named'),
    query.map(() => ({ share: null, problem: /Log in/ })),
  );

  const heading = async (fields) => (await client.get(`api/counts?${formOf(fields)}`)).text.split('\r\n')[0];
  t.equal(await heading({ query: 'des' }), 'resource,title,institution,language,total,problem,precision');
  t.match(await heading({ query }), /,precision,query,share,shareLow,shareHigh$/);
  t.equal(rowsIn(await client.post('api/counts', { json: { query, format: 'jsonl' } })).length, 12);
  for (const wrong of [[...'abcdefg'], ['des', ' des'], ['des', '"a" and'], ['des', '']])
    t.equal((await client.get(`api/counts?${formOf({ query: wrong })}`)).status, 400, wrong.join());
});

t.test('the page has the same table, lines behind each bar, and a lasting link', async (t) => {
  const { location } = await client.post('search', {
    form: { query: 'des', variant: ['dem', ''], choice: 'all' },
  });
  const html = await finished(client, location);
  t.match(
    plain(html),
    /Shares in 2 of 6 resources.* 1 have no hits. 3 cannot be compared.*des 81 30.8 25.5–36.6/,
  );
  const href = (pattern) => pattern.exec(html)[1].replaceAll('&amp;', '&');
  t.same(
    rowsIn(await client.get(href(/href="([^"]*)">JSON lines/))),
    await table(client, 'counts', { query }),
  );
  t.match((await client.get(href(/href="([^"]*)">dem</))).text, /news hit 1 <[^]*?<mark>dem/);
  t.match(
    (await client.get(href(/href="([^"]*)">Lasting link/))).text,
    /name="query" value="des"[^]*name="variant" value="dem"/,
  );
  t.match(await client.get(location.replace(/search=\w/, 'search=x')), {
    status: 404,
    text: /name="variant" value="dem"[^]*has expired/,
  });
});

t.test('a saved comparison keeps its shares, hides what is personal, and shows then and now', async (t) => {
  const owl = await service.login('owl');
  const { location } = await owl.post('search', { form: { query: 'des', variant: 'dem', choice: 'all' } });
  await finished(owl, location);
  t.equal((await client.get(location)).status, 404);
  const [searchId, compareWith] = new URL(location, service.url).searchParams.getAll('search');
  const saved = (await owl.post('saved', { form: { searchId, compareWith } })).location;
  await owl.post(`${saved}/publish`);
  const shares = async (user) =>
    rowsIn(await user.get(`${saved}/download?format=jsonl`)).map(({ total, share }) => [total, share]);
  t.same((await shares(owl)).slice(-2), [
    [1, 0.25],
    [3, 0.75],
  ]);
  t.same((await shares(client)).slice(-2), [
    [null, null],
    [null, null],
  ]);
  t.match((await owl.get(`api${saved}`)).json, {
    name: 'des / dem',
    queries: query,
    results: { 6: { variant: 1 } },
  });

  TOTALS.news.dem = 190;
  const again = await finished(owl, (await owl.post(`${saved}/run`)).location);
  t.match(plain(again), /1 total of 12 changed.*views}: dem 182 190/);
});

t.test('saving says what it keeps, loads the rest, and gives a reference', async (t) => {
  const owl = await service.login('owl');
  TOTALS.chat.des = 361;
  const { url, text } = await searchPage(owl, { query: 'des', resource: ['news', 'chat'].map(endpoint.id) });
  t.match(text, 'the 20 loaded lines of 442 hits. Load the rest, and save');
  const saved = (await owl.post('saved', { form: { searchId: url.split('/').at(-1), loadRest: true } }))
    .location;
  const page = plain((await owl.get(saved)).text);
  t.match(
    page,
    /442 hits in 2 of 2 resources 2 with hits 0 without.*442 lines of them are kept here. English 442/,
  );
  const [date, link] = [new Date().toISOString().slice(0, 4), new URL(saved, service.url).href];
  t.match(
    page,
    new RegExp(
      `Search for “des”.* searched on ${date}-.* ${link} Resources: News &amp; {views} \\(news\\); chat \\(chat\\)`,
    ),
  );
  t.match(page, String.raw`Resources: News \&amp; \textbraceleft{}views\textbraceright{} (news)`);

  TOTALS.chat.des = 400;
  const again = (await owl.post(`${saved}/run`)).location;
  t.match(
    await until(async () => /Then and now.*/.exec(plain((await owl.get(again)).text))?.[0]),
    /chat 361 400 .* 81 81/,
  );
});
