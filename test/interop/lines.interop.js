// Where the words of a line stand, and what the result page keeps, in Chromium.
import t from 'tap';
import { startDemo } from '../support/demo.js';
import { gate, refusal, startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';
import { flawsOf, linesOf, searchFor, startBrowser } from './peers/browser.js';

const newPage = await startBrowser(t);
const demo = await startDemo(t, { large: true });
const query = (page) => page.getByLabel('Query', { exact: true });

async function choose(row, name, value) {
  await row.locator(`[name=${name}]`).selectOption(value);
  await row.locator(`[name=shown][value*=".${value}."]`).waitFor({ state: 'attached' });
}

/** For each line: its length, where the letters beside the keyword stand, and whether a layer table shows the keyword. */
function measure(items) {
  const boxOf = (node, offset) => {
    const range = new Range();
    range.setStart(node, offset);
    range.setEnd(node, offset + 1);
    return [...range.getClientRects()].at(-1);
  };
  return items.map((item) => {
    const [left, mark, right] = ['.left > span', ':scope > mark', '.right'].map(
      (part) => item.querySelector(part).firstChild,
    );
    const sign = item.dir === 'rtl' ? -1 : 1;
    const follows = (a, b) => {
      const rows = Math.round((b.bottom - a.bottom) / 22);
      return rows === 0
        ? sign * (b.x - a.x) > 0
          ? 'beside'
          : 'wrong side'
        : rows === 1
          ? 'next row'
          : 'apart';
    };
    const keyword = mark.parentElement.getClientRects();
    const frame = item.querySelector('.scroll');
    const [outer, cell] = [frame, frame?.querySelector('mark')].map((part) => part?.getBoundingClientRect());
    const context = item.querySelector('.left');
    return {
      words: [...new Intl.Segmenter('und', { granularity: 'word' }).segment(left.data + right.data)].filter(
        ({ isWordLike }) => isWordLike,
      ).length,
      before: follows(boxOf(left, left.data.trimEnd().length - 1), keyword[0]),
      after: follows(keyword[keyword.length - 1], boxOf(right, right.data.search(/\S/))),
      keepsSpace:
        !left.data.endsWith(' ') ||
        follows(boxOf(left, left.data.length - 2), boxOf(left, left.data.length - 1)) !== 'wrong side',
      cutShows:
        context.scrollWidth <= context.clientWidth || getComputedStyle(context).textOverflow === 'ellipsis',
      showsKeyword: !frame || (cell.left >= outer.left && cell.right <= outer.right),
    };
  });
}

const rows = (await demo.client().get('api/resources?format=jsonl')).text
  .match(/.+/g)
  .map((line) => JSON.parse(line));

for (const [language, word] of [
  ['deu', 'Wasser'],
  ['ara', 'ماء'],
  ['zho', '水'],
])
  t.test(`in ${language}, the words beside the keyword stand beside it, also in long lines`, async (t) => {
    const layered = rows.filter(
      (row) => row.language === language && row.layers && !row.parent && !row.problem,
    );
    const form = { query: word, resource: layered.map(({ resource }) => resource) };
    const { location } = await demo.client().post('search', { form });
    for (const width of [360, 1280]) {
      const page = await newPage({ viewport: { width, height: 800 } });
      await page.goto(new URL(location, demo.url).href);
      await page.locator('#when-finished').waitFor();
      await page.reload();
      const row = page.locator('#hits > tbody').first();
      for (const detail of ['line', 'whole', 'layers']) {
        await choose(row, 'detail', detail);
        const lines = await row.locator('.kwic > li').evaluateAll(measure);
        // On a phone a line is running text, which may break anywhere. A space at the break has no side.
        const allowed = width > 640 ? ['beside'] : ['beside', 'next row'];
        const isRight = ({ before, after, keepsSpace, cutShows, showsKeyword }) =>
          (keepsSpace || before === 'next row') &&
          allowed.includes(before) &&
          allowed.includes(after) &&
          cutShows &&
          showsKeyword;
        t.same(
          lines.filter((line) => !isRight(line)),
          [],
          `${width} px, ${detail}`,
        );
        t.ok(lines.some(({ words }) => words >= 60));
        if (process.env.SCREENSHOTS)
          await row.screenshot({
            path: `${process.env.SCREENSHOTS}/lines-${language}-${width}-${detail}.png`,
          });
      }
      t.same(page.errors, []);
    }
  });

t.test(
  'the start page is folded by centre, counts as the results do, and searches what a filter shows',
  async (t) => {
    const page = await newPage();
    await page.goto(demo.url);
    t.same([await page.locator('.centre').count(), await page.locator('.centre[open]').count()], [60, 0]);
    t.match(await page.locator('#search h2').innerText(), 'Resources: 564 selected 60 locked');
    t.same(await flawsOf(page, 'start'), []);
    await page.locator('#filter-language').selectOption('ara');
    const [count] = /\d+/.exec(await page.locator('#filter-note').innerText());
    await searchFor(page, 'ماء');
    t.match(await page.locator('#headline h2').textContent(), ` of ${count} resources`);
    await page.goBack();
    t.same(
      [
        await page.locator('#filter-language').inputValue(),
        await page.locator('#selected-count').innerText(),
      ],
      ['ara', count],
    );
    await page.locator('#filter-language').selectOption('deu');
    t.match(await page.locator('#filter-note').innerText(), `that the filter hides: ${count}.`);
    await page.locator('#filter-language').selectOption('');
    await page.getByLabel('Show selected').check();
    t.equal(await page.locator('#shown-count').innerText(), `${count} shown`);
    t.same(page.errors, []);
  },
);

t.test('each type of query has an example that finds something in the demo', async (t) => {
  const small = await startDemo(t);
  const page = await newPage();
  for (let index = 0; index < 4; index++) {
    await page.goto(small.url);
    await page.locator('#examples a').nth(index).click();
    await searchFor(page, await query(page).inputValue());
    t.match(await page.locator('#headline h2').textContent(), /^[1-9]/);
  }
});

let held;
const endpoint = await startEndpoint(t, {
  resources: [
    ...Array.from({ length: 6 }, (_, index) => ({ pid: `small${index}`, total: 25 - index })),
    { pid: 'large', total: 1300 },
    { pid: 'licensed', restriction: 'personalIdentifier' },
  ],
  onSearch: (request) =>
    request.token ? refusal(68) : request.parameters['x-fcs-context'] === 'large' ? held : undefined,
});
const service = await startService(t, { endpoints: [{ url: endpoint.url, institution: 'Example Centre' }] });

async function searched(word, options) {
  const page = await newPage(options);
  await page.goto(service.url);
  await searchFor(page, word);
  return page;
}
const range = (row) => row.locator('.lines > span').innerText();

t.test('the address keeps the open resource, its page and its view', async (t) => {
  const page = await searched('kept', { viewport: { width: 360, height: 400 } });
  const row = await linesOf(page, 'small5');
  const next = row.getByRole('button', { name: 'Next' });
  await (await linesOf(page, 'large')).getByRole('link').first().click();
  await next.click();
  await row.getByText('Lines 11 to 20').waitFor();
  t.ok(Math.abs((await row.boundingBox()).y) < 100, 'the first new line is in view');
  t.same([await next.count(), await page.locator(':focus').innerText()], [0, 'Previous']);
  await choose(row, 'detail', 'whole');
  const state = async () => [
    await range(row),
    await row.locator('.kwic.show-whole').count(),
    await page.locator('.open').count(),
  ];
  const expected = ['Lines 11 to 20 of 20', 1, 5];
  t.same(await state(), expected);
  await page.follow('Status');
  await page.goBack();
  t.same(await state(), expected);
  await page.reload();
  t.same(await state(), expected);
  t.same(page.errors, []);
});

t.test('one click loads all lines for sorting, and a double click downloads once', async (t) => {
  const page = await searched('all');
  const row = await linesOf(page, 'large');
  await choose(row, 'sort', 'left');
  await row.getByRole('button', { name: 'Load all 1,300' }).dblclick();
  await row.getByText(/^Lines 1 to 10 of 1,300$/).waitFor();
  t.equal(await row.locator('progress').count(), 0);
  await page.locator('.all-hits select').selectOption('jsonl');
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('button', { name: 'Download all hits' }).dblclick(),
  ]);
  t.match(download.suggestedFilename(), /\.jsonl$/);
  t.match(await page.locator('.all-hits [role=status]').innerText(), 'hits of 1 resource are missing');
  t.same(page.errors, []);
});

t.test('the table is in order when the search ends, with no gap above it', async (t) => {
  held = gate();
  const page = await newPage({ viewport: { width: 1280, height: 1400 } });
  await page.goto(`${service.url}?query=late`);
  await page.press('Search');
  await page.locator('.counts', { hasText: '1 still running' }).waitFor();
  held.open();
  await page.locator('#when-finished').waitFor();
  t.match(await page.locator('#hits > tbody').first().innerText(), /^large/);
  t.ok((await page.locator('#languages').boundingBox()).height < 40);
});

t.test('a cut network, an ended search and a login all keep the query', async (t) => {
  const page = await searched('lasting');
  const row = await linesOf(page, 'large');
  await page.context().setOffline(true);
  await row.getByRole('button', { name: 'Next' }).click();
  await row.getByText('Check your connection').waitFor();
  await page.context().setOffline(false);

  const owl = await service.login('owl');
  await page
    .context()
    .addCookies([...owl.cookies].map(([name, value]) => ({ name, value, url: service.url })));
  await page.reload();
  await Promise.all([page.waitForEvent('load'), page.press('Search again with your login')]);
  await page.getByText('Ask Example Centre for access').waitFor();
  await page.locator('#when-finished').waitFor();

  await page.context().clearCookies();
  await row.getByRole('button', { name: 'Next' }).click();
  await row.getByText('the login behind it has ended').waitFor();
  const address = page.url();
  for (const leave of [() => page.follow('CSV'), () => page.goto(address)]) {
    await Promise.all([page.waitForEvent('load'), leave()]);
    t.match(
      [await query(page).inputValue(), await page.getByRole('alert').innerText()],
      ['lasting', 'has expired'],
    );
  }
  await page.press('Search again');
  await page.locator('#when-finished').waitFor();
});

t.test('the chooser says when it cannot reach us, and Back keeps what was typed', async (t) => {
  const page = await newPage();
  await page.goto(`${service.url}login`);
  const field = page.getByLabel('Name or domain');
  await page.context().setOffline(true);
  await field.fill('b.example');
  await page.getByText('cannot be reached').waitFor();
  await page.context().setOffline(false);
  await page.getByText('1 institution.').waitFor();
  await page.follow('Status');
  await page.goBack();
  t.same([await field.inputValue(), await page.locator('#matches li').count()], ['b.example', 1]);
});
