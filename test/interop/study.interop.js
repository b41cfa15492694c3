// The manual's worked study in Chromium, by keyboard alone, and the intervals against R's.
import t from 'tap';
import { shareOf } from '#src/analysis/compare.js';
import { must } from '../support/basics.js';
import { startDemo } from '../support/demo.js';
import { codesIn } from '../support/docs.js';
import { flawsOf, startBrowser } from './peers/browser.js';

const demo = await startDemo(t, { large: true });

t.test("the intervals are those of R's prop.test", async (t) => {
  const cases = [1, 2, 7, 100, 12_345, 10_000_000].flatMap((all) =>
    [0, 1, Math.floor(all / 3), all].map((hits) => [hits, all]),
  );
  const input = cases.map(
    ([hits, all]) =>
      `cat(sprintf('%.15g', suppressWarnings(prop.test(${hits}, ${all}, correct = FALSE))$conf.int), '\\n')\n`,
  );
  const lines = (await must('Rscript', ['-'], { input: input.join('') })).trim().split('\n');
  const differences = cases.flatMap(([hits, all], index) => {
    const [{ shareLow, shareHigh }, [low, high]] = [shareOf(hits, all), lines[index].split(' ')];
    return [Math.abs(shareLow - low), Math.abs(shareHigh - high)];
  });
  t.ok(Math.max(...differences) < 1e-12);
});

t.test("the manual's two lines for pandas", async (t) => {
  const script = `import pandas as pd\nurl = '${demo.url}'\n${codesIn('docs/scripts.md', 'python')[1]}
print(round(shares.groupby('resource').share.sum().max(), 9), sample.position.count(), sample.seed.max(), end='')`;
  t.equal(await must('/usr/bin/python3', ['-c', script]), '1.0 200 1');
});

t.test('the worked study', async (t) => {
  const page = await (await startBrowser(t))();
  const { keyboard } = page;
  /** Tabs to the next control with this text or label. */
  async function tabTo(name) {
    const isThere = (text) => {
      const { labels, innerText } = document.activeElement;
      return (
        document.activeElement !== document.body &&
        (labels?.[0]?.innerText ?? innerText).trim().startsWith(text)
      );
    };
    for (let presses = 0; presses < 300; presses++) {
      await keyboard.press('Tab');
      if (await page.evaluate(isThere, name)) return;
    }
    throw new Error(`The keyboard does not reach "${name}".`);
  }
  const use = async (name) => (await tabTo(name), keyboard.press('Enter'));
  const go = (name) => Promise.all([page.waitForEvent('load'), use(name)]);
  const check = async (name) => t.same(await flawsOf(page, name), [], name);

  await page.goto(demo.url);
  await go('Log in');
  await go('Demo Owl');
  await page.getByLabel('Query', { exact: true }).waitFor();
  await tabTo('Query');
  await keyboard.type('wegen des');
  await use('Compare with');
  await page.locator('[name=variant]:focus').waitFor();
  await keyboard.type('wegen dem');
  await tabTo('Language');
  await keyboard.type('German');
  await page.getByLabel('Query', { exact: true }).press('Enter');
  await page.locator('#comparison').waitFor();
  t.match(
    await page.locator('.shares tbody').first().innerText(),
    /wegen des\s+[\d,]+\s+[\d.]+ [\d.]+–[\d.]+\s+wegen dem/,
  );
  await check('comparison');
  await Promise.all([page.waitForEvent('load'), page.locator('.share.variant-1').first().click()]);
  t.equal(await page.locator('.kwic mark').first().innerText(), 'wegen dem');

  await go('All results');
  await use('Draw a random sample');
  await tabTo('Seed');
  await keyboard.type('1\n');
  t.match(await page.locator('#sample').innerText(), /^A random sample of 200 from [\d,]+ hits seed 1$/);
  t.equal(await page.locator('.kwic > li').count(), 200);
  await check('sample');

  await go('word after');
  t.match(await page.locator('#basis').innerText(), 'rests on 200 of the 200 sampled lines');
  await check('counts');
  const [word, lines] = (await page.locator('.shares tbody tr').first().innerText()).split(/\s+/);
  await go(word);
  t.same(
    (await page.locator('.kwic .right').allInnerTexts()).map((text) => text.trim().split(' ')[0]),
    Array(Number(lines)).fill(word),
  );

  await go('The sample');
  await use('Save these results');
  await go('Save');
  await go('Publish for good');
  await go('Publish for good');
  await use('Cite');
  t.match(
    await page.locator('#as-bibtex').innerText(),
    /^@misc.*Random sample of up to 200, seed 1, for “wegen dem”.*\/saved\/.*\(large:\d+\)/s,
  );
  await check('cited');
  t.same(page.errors, []);
});
