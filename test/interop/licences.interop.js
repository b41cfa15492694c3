// A script tries to copy a licensed corpus of real text, by every route and on two nodes at once.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { freePort } from '../support/basics.js';
import { Client } from '../support/client.js';
import { escape, hitsView, record, records, startEndpoint } from '../support/endpoint.js';
import { licencePath, setLicence, wordsIn } from '../support/licences.js';
import { rowsIn, searchPage, sru, table } from '../support/routes.js';
import { prepareService, serve } from '../support/service.js';
import { startPostgres } from './peers/postgres.js';

// The paragraphs of the licence texts in Debian's package base-files.
const FOLDER = '/usr/share/common-licenses';
const paragraphs = [
  ...new Set(
    readdirSync(FOLDER).flatMap((name) =>
      readFileSync(join(FOLDER, name), 'utf8')
        .split(/\n\s*\n/)
        .map((text) => text.replace(/\s+/g, ' ').trim()),
    ),
  ),
].filter((text) => wordsIn(text) > 10);
const LIMITS = { wordsPerHit: 50, hitsPerDay: 100 };

const endpoint = await startEndpoint(t, {
  resources: [{ pid: 'press', restriction: 'authOnly' }],
  onSearch({ parameters: { query, startRecord, maximumRecords } }) {
    const pattern = new RegExp(`\\b${query.replaceAll('"', '')}\\b`);
    const found = [...paragraphs.entries()].filter(([, text]) => pattern.test(text));
    const page = found.slice(startRecord - 1, startRecord - 1 + Number(maximumRecords));
    const hitOf = ([index, text]) =>
      record(hitsView(escape(text).replace(pattern, '<h:Hit>$&</h:Hit>')), `pid="p${index}"`);
    return records(page.map(hitOf), found.length);
  },
});
const id = endpoint.id('press');
const one = await prepareService({
  endpoints: [{ url: endpoint.url, owners: ['owl@a.example'] }],
  database: (await startPostgres(t)).url,
  limits: { searchesPerMinute: 100_000 },
});
const port = await freePort();
const two = { url: `http://127.0.0.1:${port}/`, file: join(one.folder, 'two.json') };
writeFileSync(two.file, JSON.stringify({ ...one.settings, listen: { port } }));
const first = await serve(t, one);
await serve(t, two);
const atTwo = ({ cookies, headers }) => Object.assign(new Client(two, headers), { cookies });
const owl = await one.login('owl');

const linesOfRows = (rows) =>
  rows.filter(({ position }) => position).map(({ left, keyword, right }) => left + keyword + right);
const ROUTES = [
  async (client, query) => linesOfRows(await table(client, 'hits', { query, limit: 7 })),
  async (client, query) => (await sru(client, { query, maximumRecords: 10 })).hits.map(({ text }) => text),
  async (client, query) => {
    const { id: searchId } = await client.search([id], { query });
    return (await client.loadMore(searchId, id)).texts;
  },
  async (client, query) => {
    const { url } = await searchPage(client, { query, resource: id });
    const replies = [
      await client.get(`${url}/download?format=jsonl`),
      await client.post(`${url}/all-hits`, { form: { format: 'jsonl' } }),
    ];
    return linesOfRows(replies.flatMap(rowsIn));
  },
];
const QUERIES =
  'the of to a you in that is this any for by with work copy under may it as on be other such from'.split(
    ' ',
  );

async function copy(name) {
  const user = await one.login(name);
  const clients = [user, await user.script()].flatMap((client) => [client, atTwo(client)]);
  const tries = QUERIES.map((query, index) => ROUTES[index % 4](clients[Math.floor(index / 4) % 4], query));
  return { user, lines: (await Promise.all(tries)).flat() };
}

function shareOf(lines) {
  const seen = paragraphs.map((text) => new Array(text.length).fill(false));
  for (const line of new Set(lines.map((text) => text.replaceAll('…', '')))) {
    const index = paragraphs.findIndex((text) => text.includes(line));
    const start = paragraphs[index]?.indexOf(line);
    seen[index]?.fill(true, start, start + line.length);
  }
  return seen.flat().filter(Boolean).length / seen.flat().length;
}

t.test('no quotation is longer, and no day has more hits, than the licence says', async (t) => {
  const free = (await copy('free')).lines;
  t.ok(
    shareOf(free) > 0.8 && free.some((line) => wordsIn(line) > 100),
    'without a licence it gets most of the text',
  );

  await setLicence(owl, id, LIMITS);
  const day = () => new Date().getUTCDate();
  for (const name of ['ant', 'bee', 'cat']) {
    const began = day();
    const { user, lines } = await copy(name);
    const { left } = (await atTwo(user).get(licencePath(id))).json;
    t.same(
      lines.filter((line) => wordsIn(line) > LIMITS.wordsPerHit),
      [],
    );
    if (day() === began) t.same([lines.length, left.today], [LIMITS.hitsPerDay, 0]);
    const percent = (got) => `${(100 * shareOf(got)).toFixed(1)} %`;
    t.comment(
      `Of ${paragraphs.reduce((sum, text) => sum + wordsIn(text), 0)} words it got ${percent(lines)}, and ${percent(free)} without the licence`,
    );
  }
});

t.test('a change holds on the other node at once, and a crash refills nothing', async (t) => {
  const user = await one.login('dog');
  const { id: searchId } = await user.search([id], { query: 'the' });
  await setLicence(owl, id, { wordsPerHit: 5, hitsPerYear: 10 });
  const [{ texts }] = await atTwo(user).results(searchId);
  t.same([texts.length, texts.filter((line) => wordsIn(line) > 5)], [10, []]);
  await first.stop('SIGKILL');
  t.match(await atTwo(user).search([id], { query: 'of' }), [{ accessProblem: { code: 'budget-spent' } }]);
});
