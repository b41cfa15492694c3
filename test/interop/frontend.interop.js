import { readFileSync } from 'node:fs';
import t from 'tap';
import { startDemo } from '../support/demo.js';
import { startBrowser } from './peers/browser.js';

const directory = process.env.FRONTEND_DIR;
const skip = !directory && 'FRONTEND_DIR does not name the built official frontend';

for (const path of ['/', '/fcs/']) {
  t.test(`the official frontend works at ${path}`, { skip }, async (t) => {
    const demo = await startDemo(t, { path, frontend: { directory } });
    const page = await (await startBrowser(t))({ locale: 'en-GB' });
    const picture = (name) =>
      process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/official-${name}.png` });
    await page.goto(demo.url);
    await page.getByRole('link', { name: /^\s*Log ?in/i }).click();
    await page.press('Demo Owl');
    await page.getByText('Demo Owl').waitFor();

    await page.getByRole('searchbox').or(page.getByRole('textbox')).first().fill('radio');
    await page.keyboard.press('Enter');
    const newspapers = page.locator('.resource-search-result', { hasText: 'Licensed Newspapers' });
    await newspapers.getByText('vor Glatteis').waitFor();
    await picture('results');

    await newspapers.getByRole('button', { name: /View/ }).click();
    const dialog = page.getByRole('dialog');
    await dialog.getByRole('button', { name: /more/i }).first().click();
    await dialog.getByText('Zum Jubiläum').waitFor();
    await dialog.getByRole('button', { name: /Download/ }).click();
    const [download] = await Promise.all([page.waitForEvent('download'), dialog.getByText(/CSV/).click()]);
    t.equal(
      readFileSync(await download.path(), 'utf8')
        .trim()
        .split('\n').length,
      14,
      'the download has the hits of both pages',
    );
    t.equal(readFileSync(await download.path(), 'utf8')[0], '\ufeff', 'and a byte-order mark');
    await picture('dialog');
    const close = () => dialog.getByRole('button', { name: 'Close' }).first().click();
    await close();

    for (const title of ['Tagged Sentences', 'Pocket Dictionary']) {
      await page
        .locator('.resource-search-result', { hasText: title })
        .getByRole('button', { name: /View/ })
        .click();
      await dialog.getByText(title).first().waitFor();
      await close();
      await dialog.waitFor({ state: 'detached' });
    }

    await page.goto(`${demo.url}?queryType=fcs&query=${encodeURIComponent('[pos="ADJ"]')}`);
    await page.locator('#fcs-search-input-query-builder-button').click();
    await dialog.waitFor();
    await picture('builder');

    await page.goto(`${demo.url}stats`);
    await page.getByText('Demo Archive').first().waitFor();
    for (const name of [/last scan/i, /recent searches/i])
      t.ok(await page.getByRole('tab', { name }).isVisible());
    await picture('statistics');
    for (const other of ['help', 'about']) await page.goto(demo.url + other, { waitUntil: 'networkidle' });
    await page.follow('Your account, tokens and login help');
    t.ok(await page.getByText('owl@demo.example').first().isVisible(), 'a link leads to the account');
    t.same(page.errors, [], 'no console error');
  });
}
