import t from 'tap';
import { startDemo } from '../support/demo.js';
import { gate, refusal, startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';
import { flawsOf, linesOf, searchFor, startBrowser } from './peers/browser.js';

const newPage = await startBrowser(t);
const demo = await startDemo(t, { large: true });
const selected = (page) => page.locator('#selected-count').innerText();

t.test(
  'the result page of the whole federation is small, accounts for every resource, and is accessible',
  async (t) => {
    const page = await newPage();
    await page.goto(demo.url);
    await searchFor(page, 'radio');
    const streamed = await page.locator('#headline').textContent();
    const rows = await page.locator('#hits > tbody').count();
    const html = await (await page.reload()).text();
    t.same(
      [await page.locator('#headline').textContent(), await page.locator('#hits > tbody').count()],
      [streamed, rows],
    );
    const counts = (await page.locator('.counts b').allInnerTexts()).map(Number);
    t.same(
      [counts.reduce((sum, count) => sum + count), counts[0], counts.slice(0, 4).every(Boolean)],
      [564, rows, true],
    );
    t.ok((await page.locator('*').count()) <= 15_000 && Buffer.byteLength(html) <= 1_500_000);
    t.same(await flawsOf(page, 'large'), []);

    const line = (await linesOf(page, 'Arabic Web Sample')).locator('.kwic > li').first();
    const [first, keyword] = await Promise.all(
      ['.left', 'mark'].map((part) => line.locator(part).boundingBox()),
    );
    t.ok(
      first.x > keyword.x && Math.abs(first.y - keyword.y) < 5,
      'Arabic reads from the right, on one line',
    );
    await page.follow('Language');
    t.match(await page.locator('#hits > tbody').first().innerText(), /^A/);
    t.same(page.errors, []);
  },
);

t.test('a choice adds up over filters, and survives reload, login and the back button', async (t) => {
  const page = await newPage();
  await page.goto(demo.url);
  await page.locator('#filter-name').fill('swedish web sample');
  await page.press('Select only these');
  await page.locator('#filter-name').fill('Novels 101');
  await page.press('Add these');
  t.equal(await selected(page), '3', 'two samples, and a tree');
  await page.getByText('3 parts').locator('visible=true').first().click();
  await page.getByLabel('Part 2').locator('visible=true').first().uncheck();
  t.equal(await selected(page), '4', 'its parent gives way to the other two parts');

  await page.getByLabel('Query', { exact: true }).fill('kept');
  await page.waitForURL(/query=kept/);
  const state = async () => [
    await selected(page),
    await page.getByLabel('Query', { exact: true }).inputValue(),
  ];
  await page.reload();
  t.same(await state(), ['4', 'kept']);
  await page.follow('Log in');
  await page.press('Demo Owl');
  t.same(await state(), ['4', 'kept']);
  await searchFor(page, 'kept');
  t.match(await page.locator('#headline h2').textContent(), 'of 4 resources');
  await page.goBack();
  t.same(await state(), ['4', 'kept']);
  t.same(page.errors, []);
});

t.test("the filters' buttons leave a hidden part alone that its parent does not cover", async (t) => {
  const resources = [
    { pid: 'open', children: [{ pid: 'covered' }, { pid: 'closed', restriction: 'personalIdentifier' }] },
    { pid: 'licensed', restriction: 'authOnly', children: [{ pid: 'sample' }] },
  ];
  const service = await startService(t, { endpoints: [await startEndpoint(t, { resources })] });
  const page = await newPage();
  const tickedAfter = async (access, button) => {
    await page.goto(service.url);
    await page.locator('#filter-access').selectOption(access);
    await page.press(button);
    return page
      .locator('[name=resource]:checked')
      .evaluateAll((boxes) => boxes.map(({ value }) => value.split('#')[1]).sort());
  };
  t.same(await tickedAfter('open', 'Select only these'), ['covered', 'open', 'sample']);
  t.same(await tickedAfter('restricted', 'Remove these'), ['covered', 'open', 'sample']);
});

t.test(
  'Back returns to the form after a hint, and a login keeps a query edited above the results',
  async (t) => {
    const service = await startService(t, { endpoints: [await startEndpoint(t)] });
    const page = await newPage();
    const query = page.getByLabel('Query', { exact: true });
    await page.goto(`${service.url}?query=cat+AND+dog`);
    await Promise.all([page.waitForEvent('load'), page.press('Search')]);
    await page.press('Search as a phrase');
    await page.locator('#when-finished').waitFor();
    await page.goBack();
    t.equal(await query.inputValue(), 'cat AND dog');
    await searchFor(page, 'first');
    await query.fill('second');
    t.match(await page.locator('nav a[href*="/login?"]').getAttribute('href'), 'query%3Dsecond');
    await page.press('Change the resources');
    await page.locator('.resources').waitFor();
    t.equal(await query.inputValue(), 'second');
  },
);

t.test('late rows take over the open places, and do not push the failures away', async (t) => {
  const corpora = (name, total) =>
    Array.from({ length: 6 }, (_, index) => ({ pid: `${name}${index}`, total }));
  let held;
  const endpoints = [
    await startEndpoint(t, { resources: corpora('early', 20) }),
    await startEndpoint(t, { resources: corpora('late', 900), onSearch: () => held }),
    await startEndpoint(t, { onSearch: () => refusal(1) }),
  ];
  const service = await startService(t, { endpoints });
  const page = await newPage({ viewport: { width: 1200, height: 500 } });
  const begin = async (query) => {
    held = gate();
    await page.goto(`${service.url}?query=${query}`);
    await page.press('Search');
    await page.locator('.counts', { hasText: '6 still running' }).waitFor();
  };
  const finish = async () => {
    held.open();
    await page.locator('#when-finished').waitFor();
  };
  await begin('cat');
  await finish();
  t.same(
    await page
      .locator('#hits > tbody:has(.open)')
      .evaluateAll((rows) => rows.map((row) => [...row.parentNode.tBodies].indexOf(row))),
    [0, 1, 2, 3, 4],
  );

  await begin('dog');
  const failed = page.locator('#failed');
  await failed.evaluate((section) => section.scrollIntoView({ block: 'center' }));
  const { y } = await failed.boundingBox();
  await finish();
  t.ok(Math.abs((await failed.boundingBox()).y - y) < 2);
  t.same(page.errors, []);
});
