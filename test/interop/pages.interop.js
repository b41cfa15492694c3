import { readFileSync } from 'node:fs';
import t from 'tap';
import { startDemo } from '../support/demo.js';
import { gate, startEndpoint } from '../support/endpoint.js';
import { authorizePath, PORTAL } from '../support/oauth.js';
import { oddCorpus } from '../support/odd-corpus.js';
import { startService } from '../support/service.js';
import { flawsOf, linesOf, resultOf, searchFor, startBrowser } from './peers/browser.js';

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
    await page.locator('.resources li', { hasText: 'Private Letters' }).innerText(),
    /Locked.*Log in to search/s,
  );
  t.same(await flawsOf(page, 'start'), []);
  await searchFor(page, 'radio');
  t.equal(await resultOf(page, 'Harbour News').locator('li').count(), 3);
  t.match(
    await page.locator('#locked').textContent(),
    /Log in to search this resource[^]*Licensed Newspapers/,
  );
  t.same(await flawsOf(page, 'anonymous'), []);

  await page.locator('#locked').getByRole('link', { name: 'Log in' }).click();
  await page.getByRole('button', { name: 'Demo Owl' }).waitFor();
  t.same(await flawsOf(page, 'provider'), []);
  await page.press('Demo Owl');
  t.equal(await page.getByLabel('Query', { exact: true }).inputValue(), 'radio', 'the query is still there');
  await searchFor(page, 'radio');
  await page.reload();
  const newspapers = await linesOf(page, 'Licensed Newspapers');
  t.same(await newspapers.locator('li').first().locator('> *').allTextContents(), [
    'Im ',
    'Radio',
    ' wurde gestern vor Glatteis auf der Brücke gewarnt.',
  ]);
  const tagged = await linesOf(page, 'Tagged Sentences');
  await tagged.getByLabel('Show').selectOption('With layers');
  t.match(await tagged.locator('table').first().innerText(), /lemma\s+the\s+old\s+radio\s+play/);
  t.match(await (await linesOf(page, 'Pocket Dictionary')).locator('dl').innerText(), /translation\s+Radio/);
  t.same(await flawsOf(page, 'results'), []);

  await page.press('Next: Licensed Newspapers');
  await newspapers.getByText('Lines 11 to').waitFor();
  const [download] = await Promise.all([page.waitForEvent('download'), page.follow('CSV')]);
  t.match(readFileSync(await download.path(), 'utf8'), /^\ufeffresource,[^]*,Zum Jubiläum schenkte/);
  const [all] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('button', { name: 'Download all hits' }).click(),
  ]);
  t.equal(readFileSync(await all.path(), 'utf8').match(/,Licensed Newspapers,/g).length, 13);
  // Owl has not applied for the Court Transcripts.
  await page.getByText('hits of 1 resource are missing').waitFor();
  await page.follow('API');
  t.same(await flawsOf(page, 'api'), []);
  await page.press('Log out');
  await page.getByRole('link', { name: 'Log in' }).waitFor();
  t.same(page.errors, []);
});

t.test('the page corrects its totals as lines are loaded, and says what a download lacks', async (t) => {
  const endpoint = await startEndpoint(t, {
    resources: [{ pid: 'odd', title: 'Odd, "quoted"' }],
    onSearch: oddCorpus({ has: 15, claims: 100 }),
  });
  const page = await newPage();
  await page.goto((await startService(t, { endpoints: [endpoint] })).url);
  await searchFor(page, 'word');
  await page.getByRole('heading', { name: '100 hits' }).waitFor();
  await page.press('Next: Odd, "quoted"');
  await page.getByRole('heading', { name: 'At least 15 hits' }).waitFor();
  t.match(await page.locator('#hits > tbody > tr').first().innerText(), 'at least 15');
  t.match(await page.locator('#incomplete').innerText(), 'reports 100 hits, and sent only 15');
  await Promise.all([page.waitForEvent('download'), page.press('Download all hits')]);
  await page.getByText('hits of 1 resource are missing').waitFor();
  t.same([await flawsOf(page, 'incomplete'), page.errors], [[], []]);
});

t.test('an open sample is ticked alone, and unticking it takes its parent out', async (t) => {
  const page = await newPage();
  await page.goto(demo.url);
  const [parent, part] = ['Licensed Newspapers', 'Newspaper Sample'].map((name) =>
    page.getByRole('checkbox', { name }),
  );
  await page.getByText('1 part', { exact: true }).click();
  await part.uncheck();
  t.equal(await parent.isChecked(), false);
  await part.check();
  t.equal(await parent.isChecked(), false);
});

t.test('resources are chosen by name, language, restriction and query type', async (t) => {
  const page = await newPage();
  await page.goto(demo.url);
  const shown = () => page.locator('.resources label:visible').allInnerTexts();
  await page.locator('#filter-language').selectOption('German');
  t.same(await shown(), ['Licensed Newspapers']);
  await page.locator('#filter-access').selectOption('Open');
  t.same(await shown(), ['Licensed Newspapers', 'Newspaper Sample']);
  await page.press('Select only these');
  await searchFor(page, 'radio');
  t.equal(await page.locator('#headline h2').textContent(), '1 hit in 1 of 1 resource');
  await page.goto(demo.url);
  await page.locator('#filter-name').fill('LIBRARY');
  t.same(await shown(), ['Harbour News', 'Tagged Sentences']);
  await page.getByLabel('Query', { exact: true }).fill('[pos="VERB"] [word="the"]');
  await page.press('Search');
  await page.getByText('This looks like').waitFor();
  t.same(await flawsOf(page, 'hint'), []);
  await page.press('Search as “Advanced (FCS-QL)”');
  await page.locator('#when-finished').waitFor();
  t.same(await page.locator('.kwic > li > mark').allInnerTexts(), ['radio the']);
});

t.test('results appear as they arrive, and move nothing that is on the screen', async (t) => {
  const held = gate();
  const service = await startService(t, {
    endpoints: [await startEndpoint(t), await startEndpoint(t, { total: 900, onSearch: () => held })],
  });
  const page = await newPage({ viewport: { width: 1200, height: 1400 } });
  await page.goto(`${service.url}?query=cat`);
  await page.press('Search');
  await page.locator('.counts', { hasText: '3 still running' }).waitFor();
  t.same(
    [
      await page.locator('progress').evaluate(({ position }) => position),
      await page.locator('.kwic li').count(),
    ],
    [0.5, 3],
  );
  t.same(await flawsOf(page, 'running'), []);
  const firstRow = page.locator('#hits > tbody').first();
  await firstRow.locator('.kwic li').first().click();
  const before = await firstRow.boundingBox();
  held.open();
  await page.locator('#when-finished').waitFor();
  t.same([await firstRow.getAttribute('data-hits'), await firstRow.boundingBox()], ['3', before]);
  t.equal(await page.locator('#headline h2').textContent(), '903 hits in 2 of 6 resources');
  await page.press('Sort the rows that came later');
  t.equal(await firstRow.getAttribute('data-hits'), '900');
});

t.test(
  'searching and choosing an institution work without JavaScript, and by keyboard with it',
  async (t) => {
    const plain = await visitAs('Demo Moth', { javaScriptEnabled: false });
    await searchFor(plain, 'radio');
    t.match(
      await plain.locator('#locked').textContent(),
      /your institution released none[^]*Private Letters/,
    );
    await plain.follow('Licensed Newspapers');
    await plain.press('Next: Licensed Newspapers');
    await plain.getByText('Lines 11 to').waitFor();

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
    (await fox.locator('#locked').textContent()).includes('Field Interviews')
      ? fox.locator('#locked').textContent()
      : (await linesOf(fox, 'Field Interviews')).textContent()
  );
  t.match(await interviews(), 'Demo Archive has not admitted you');

  await owl.follow('Demo Owl');
  await owl.getByLabel('Name of a new group').fill('Fieldwork');
  await owl.press('Create group');
  await owl.getByLabel('userID of a new member').fill('fox@demo.example');
  await owl.press('Add member');
  await owl.getByRole('button', { name: 'Remove fox@demo.example' }).waitFor();
  await owl.locator('[name=group]:is(select)').first().selectOption({ label: 'Your group: Fieldwork' });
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
  await owl.getByRole('heading', { name: 'Remove "fox@demo.example" from' }).waitFor();
  t.same(await flawsOf(owl, 'question'), []);
  await owl.press('Remove');
  await owl.getByText('The member "fox@demo.example" is removed.').waitFor();
  await owl.getByRole('button', { name: 'Remove fox@demo.example' }).waitFor({ state: 'detached' });
  t.match(await interviews(), 'Demo Archive has not admitted you');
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
  await reader.press('Run again');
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
