import { readFileSync } from 'node:fs';
import t from 'tap';
import { startDemo } from '../support/demo.js';
import { gate, startEndpoint } from '../support/endpoint.js';
import { authorizePath, PORTAL } from '../support/oauth.js';
import { startService } from '../support/service.js';
import { flawsOf, resultOf, searchFor, startBrowser } from './peers/browser.js';

const newPage = await startBrowser(t);
const demo = await startDemo(t, { path: '/fcs/', clients: [PORTAL] });

async function visitAs(name, options) {
  const page = await newPage(options);
  await page.goto(`${demo.url}login`);
  await page.press(name);
  await page.getByRole('link', { name }).waitFor();
  return page;
}

t.test('a researcher searches, sees what is locked, logs in and gets the restricted hits', async (t) => {
  const page = await newPage();
  await page.goto(demo.url);
  t.match(
    await page.locator('.resource', { hasText: 'Private Letters' }).innerText(),
    /Locked.*Log in to search/s,
  );
  t.same(await flawsOf(page, 'start'), []);
  await searchFor(page, 'radio');
  t.equal(await resultOf(page, 'Harbour News').locator('li').count(), 3);
  const newspapers = resultOf(page, 'Licensed Newspapers');
  t.match(await newspapers.innerText(), /Log in to search this resource[^]*Authentication error/);
  t.same(await flawsOf(page, 'anonymous'), []);

  await newspapers.getByRole('link', { name: 'Log in' }).click();
  await page.getByRole('button', { name: 'Demo Owl' }).waitFor();
  t.same(await flawsOf(page, 'provider'), []);
  await page.press('Demo Owl');
  t.equal(await page.getByLabel('Query', { exact: true }).inputValue(), 'radio', 'the query is still there');
  await searchFor(page, 'radio');
  t.same(await newspapers.locator('li').first().locator('> *').allTextContents(), [
    'Im ',
    'Radio',
    ' wurde gestern vor Glatteis auf der Brücke gewarnt.',
  ]);
  t.match(
    await resultOf(page, 'Tagged Sentences').locator('table').first().innerText(),
    /lemma\s+the\s+old\s+radio\s+play/,
  );
  t.match(await resultOf(page, 'Pocket Dictionary').locator('dl').innerText(), /translation\s+Radio/);
  t.same(await flawsOf(page, 'results'), []);

  await page.press('Load more: Licensed Newspapers');
  await newspapers.locator('li').nth(12).waitFor();
  const [download] = await Promise.all([page.waitForEvent('download'), page.follow('CSV')]);
  t.match(readFileSync(await download.path(), 'utf8'), '"Zum Jubiläum schenkte');
  await page.press('Log out');
  await page.getByRole('link', { name: 'Log in' }).waitFor();
  t.same(page.errors, []);
});

t.test('resources are chosen by name, language, restriction and query type', async (t) => {
  const page = await newPage();
  await page.goto(demo.url);
  const shown = () => page.locator('.resource:visible strong').allInnerTexts();
  await page.locator('#filter-language').selectOption('German');
  t.same(await shown(), ['Licensed Newspapers', 'Newspaper Sample']);
  await page.locator('#filter-access').selectOption('Open');
  await searchFor(page, 'radio');
  t.equal(await page.locator('#progress-text').innerText(), '1 hit from 1 of 1 resource.');
  await page.goto(demo.url);
  await page.locator('#filter-name').fill('LIBRARY');
  t.same(await shown(), ['Harbour News', 'Tagged Sentences']);
  await page.getByLabel('Query type').selectOption('fcs');
  await searchFor(page, '[pos="VERB"] [word="the"]');
  t.same(await page.locator('.kwic > li > mark').allInnerTexts(), ['radio the']);
});

t.test('results appear as they arrive, under a progress bar', async (t) => {
  const held = gate();
  const service = await startService(t, {
    endpoints: [await startEndpoint(t), await startEndpoint(t, { onSearch: () => held })],
  });
  const page = await newPage();
  await page.goto(`${service.url}?query=cat`);
  await page.press('Search');
  await page.getByText('3 to go').waitFor();
  t.same(
    [
      await page.locator('progress').evaluate(({ position }) => position),
      await page.locator('.kwic li').count(),
    ],
    [0.5, 3],
  );
  t.same(await flawsOf(page, 'running'), []);
  held.open();
  await page.getByText('6 hits from 2 of 6 resources.').waitFor();
  t.equal(await page.locator('.kwic li').count(), 6);
});

t.test(
  'searching and choosing an institution work without JavaScript, and by keyboard with it',
  async (t) => {
    const plain = await visitAs('Demo Moth', { javaScriptEnabled: false });
    await searchFor(plain, 'radio');
    t.match(await resultOf(plain, 'Private Letters').innerText(), 'your institution released none');

    const service = await startService(t);
    await plain.goto(`${service.url}login`);
    await plain.getByLabel('Name or domain').fill('B.EXAMPLE');
    await Promise.all([plain.waitForEvent('load'), plain.keyboard.press('Enter')]);
    t.match(await plain.locator('#matches a').allInnerTexts(), { length: 1, 0: 'University b' });

    const page = await newPage();
    await page.goto(`${service.url}login`);
    t.same(await flawsOf(page, 'chooser'), []);
    await page.keyboard.type('b.exa');
    await page.getByText('1 institution.').waitFor();
    await page.keyboard.press('ArrowDown');
    t.match(await page.evaluate(() => document.activeElement.href), 'entityID=https%3A%2F%2Fidp.b.example');
  },
);

t.test('an owner admits a colleague to a corpus, and removes them again', async (t) => {
  const [owl, fox] = [await visitAs('Demo Owl'), await visitAs('Demo Fox')];
  const interviews = async () => (
    await searchFor(fox, 'radio'),
    resultOf(fox, 'Field Interviews').innerText()
  );
  t.match(await interviews(), 'This centre has not admitted you');

  await owl.follow('Demo Owl');
  await owl.getByLabel('Name of a new group').fill('Fieldwork');
  await owl.press('Create group');
  await owl.getByLabel('userID of a new member').fill('fox@demo.example');
  await owl.press('Add member');
  await owl.getByRole('button', { name: 'Remove fox@demo.example' }).waitFor();
  await owl.press('Share');
  await owl.getByText('Fieldwork: read').waitFor();
  t.match(await interviews(), 'con mi abuela');
  t.same(await flawsOf(owl, 'account'), []);

  await owl.press('Make an invitation link');
  const mole = await newPage();
  await mole.goto(await owl.locator('#invitation').innerText());
  t.same(await flawsOf(owl, 'invitation'), []);
  await mole.press('Demo Mole');
  await mole.getByRole('heading', { name: 'Join the group' }).waitFor();
  t.same(await flawsOf(mole, 'join'), []);
  await mole.press('Join');
  await mole.getByRole('button', { name: 'Leave Fieldwork' }).waitFor();

  await owl.follow('Back to your groups');
  await owl.press('Remove fox@demo.example');
  await owl.getByRole('button', { name: 'Remove fox@demo.example' }).waitFor({ state: 'detached' });
  t.match(await interviews(), 'This centre has not admitted you');
  t.same([...owl.errors, ...fox.errors, ...mole.errors], []);
});

t.test('a search is saved and published, and a reader sees only its open hits', async (t) => {
  const owl = await visitAs('Demo Owl');
  await searchFor(owl, 'radio');
  await owl.getByText('Save these results').click();
  await owl.getByLabel('Name for the saved results').fill('Radios');
  await owl.press('Save');
  await owl.press('Publish');
  await owl.getByRole('button', { name: 'Unpublish' }).waitFor();
  t.same(await flawsOf(owl, 'saved'), []);

  const reader = await newPage();
  await reader.goto(await owl.locator('#link').innerText());
  t.match(await resultOf(reader, 'Private Letters').innerText(), 'for the owner alone');
  await reader.press('Run this query');
  await reader.locator('#when-finished').waitFor();
  t.equal(await resultOf(reader, 'Harbour News').locator('li').count(), 3);
});

t.test('the other pages are accessible and fit a phone', async (t) => {
  const owl = await visitAs('Demo Owl');
  await owl.goto(`${demo.url}account`);
  await owl.getByLabel('Name of a new token').fill('Notebook');
  await owl.press('Make token');
  t.match(await owl.locator('#example').innerText(), /^curl -H 'Authorization: Bearer fcs_pat_/);
  t.same(await flawsOf(owl, 'token'), []);
  for (const [name, path] of Object.entries({
    status: 'status',
    list: 'saved',
    admin: 'admin',
    consent: authorizePath(),
    failure: 'saml/finish?code=x',
  })) {
    await owl.goto(demo.url + path);
    t.same(await flawsOf(owl, name), [], name);
  }
});
