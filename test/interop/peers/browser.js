import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');

export async function startBrowser(t) {
  const executablePath =
    process.env.CHROMIUM ??
    process.env.PATH.split(delimiter)
      .map((folder) => join(folder, 'chromium'))
      .find(existsSync);
  if (!executablePath) throw new Error('Chromium is missing: put it on the PATH, or name it in CHROMIUM.');
  const args = [
    '--disable-quic',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
  ];
  const browser = await chromium.launch({ executablePath, args });
  t.teardown(() => browser.close());

  /** A page with cookies of its own, which collects what it reports as errors. */
  return async (options) => {
    const page = await (await browser.newContext({ ignoreHTTPSErrors: true, ...options })).newPage();
    const errors = [];
    page.on(
      'console',
      (message) => message.type() === 'error' && errors.push(`${message.text()} ${message.location().url}`),
    );
    page.on('pageerror', (error) => errors.push(error.message));
    const press = (name) => page.getByRole('button', { name, exact: true }).first().click();
    const follow = (name) => page.getByRole('link', { name, exact: true }).first().click();
    return Object.assign(page, { errors, press, follow });
  };
}

/** Searches on the built-in page, and waits for all results. */
export async function searchFor(page, query) {
  await page.getByLabel('Query', { exact: true }).fill(query);
  await Promise.all([page.waitForEvent('load'), page.press('Search')]);
  await page.locator('#when-finished').waitFor();
}

/** A resource's row in the table of hits, or its section of a saved result. */
export const resultOf = (page, title) =>
  page.locator('#hits > tbody, section.result', { hasText: title }).first();

/** Opens a resource's lines if they are not shown yet, and gives its row. */
export async function linesOf(page, title) {
  const row = resultOf(page, title);
  if ((await row.locator('.kwic').count()) === 0) await row.getByRole('link').first().click();
  await row.locator('.kwic').waitFor();
  return row;
}

/** What axe-core objects to, and any sideways scrolling, narrow and dark, and wide and light. `SCREENSHOTS` names a folder for pictures. */
export async function flawsOf(page, name) {
  const flaws = [];
  await page.evaluate(AXE);
  for (const [width, colorScheme] of [
    [360, 'dark'],
    [1200, 'light'],
  ]) {
    await page.setViewportSize({ width, height: 800 });
    await page.emulateMedia({ colorScheme });
    const { violations } = await page.evaluate('axe.run()');
    flaws.push(...violations.map(({ id, nodes }) => `${width} ${colorScheme}: ${id} at ${nodes[0].target}`));
    if (await page.evaluate(() => document.documentElement.scrollWidth > innerWidth))
      flaws.push(`${width}: too wide`);
    const folder = process.env.SCREENSHOTS;
    if (folder) mkdirSync(folder, { recursive: true });
    if (folder)
      await page.screenshot({
        path: join(folder, `${name}-${width}-${colorScheme}.png`),
        fullPage: true,
        caret: 'initial',
      });
  }
  return flaws;
}
