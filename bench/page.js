import { startBrowser } from '../test/interop/peers/browser.js';
import { startDemo } from '../test/support/demo.js';
import { row } from './stage.js';
import { median } from './workload.js';

const RUNS = 3;

/** The CPU time of the page's main thread, in seconds, while `act` runs. */
async function browserSeconds(page, act) {
  const session = await page.context().newCDPSession(page);
  await session.send('Performance.enable', { timeDomain: 'threadTicks' });
  const used = async () =>
    (await session.send('Performance.getMetrics')).metrics.find(({ name }) => name === 'TaskDuration').value;
  const before = await used();
  await act();
  // What is still being drawn counts too.
  await page.waitForTimeout(2000);
  const after = await used();
  // The count begins anew with each document.
  return page.hasNavigated ? after : after - before;
}

async function ours(newPage, demo, query) {
  const { location } = await demo.client().post('search', { form: { query, choice: 'all' } });
  const url = new URL(location, demo.url).href;
  const open = async () => {
    const page = Object.assign(await newPage(), { hasNavigated: true });
    let bytes;
    const seconds = await browserSeconds(page, async () => {
      bytes = (await (await page.goto(url)).body()).length;
      await page.waitForSelector('#when-finished:not([hidden])', { timeout: 120_000 });
    });
    const elements = await page.evaluate("document.querySelectorAll('*').length");
    await page.close();
    return { seconds, bytes, elements };
  };
  const streaming = (await open()).seconds;
  return { ...(await open()), streaming };
}

async function official(newPage, demo, query) {
  const page = await newPage({ locale: 'en-GB' });
  await page.goto(demo.url);
  await page.waitForLoadState('networkidle');
  await page.getByRole('searchbox').or(page.getByRole('textbox')).first().fill(query);
  const seconds = await browserSeconds(page, async () => {
    const isLastPoll = async (response) =>
      /\/metaonly$/.test(response.url()) && (await response.json().catch(() => ({}))).inProgress === 0;
    await Promise.all([page.waitForResponse(isLastPoll, { timeout: 300_000 }), page.keyboard.press('Enter')]);
    let fetchedAt = Date.now();
    page.on('response', () => (fetchedAt = Date.now()));
    while (Date.now() - fetchedAt < 2000) await page.waitForTimeout(500);
  });
  const elements = await page.evaluate("document.querySelectorAll('*').length");
  await page.close();
  return { seconds, elements };
}

/** Our result page on the large demo, in Chromium. With `FRONTEND_DIR`, beside the official frontend. */
export async function page() {
  const endings = [];
  const t = { teardown: (end) => endings.unshift(end) };
  const directory = process.env.FRONTEND_DIR;
  const demo = await startDemo(t, { large: true, frontend: { directory } });
  const newPage = await startBrowser(t);
  const [own, theirs] = [[], []];
  for (let run = 0; run < RUNS; run++) {
    own.push(await ours(newPage, demo, `word${run}`));
    if (directory) theirs.push(await official(newPage, demo, `word${run}`));
  }
  for (const end of endings) await end();
  const of = (runs, figure) => median(runs.map((run) => run[figure]));
  const [elements, bytes, seconds, streaming] = ['elements', 'bytes', 'seconds', 'streaming'].map((figure) =>
    of(own, figure),
  );
  const beside = directory
    ? `the official frontend's ${of(theirs, 'seconds').toFixed(1)} s, for ${of(theirs, 'elements')} elements`
    : 'not compared';
  return [
    row(
      'Result page of 564 resources',
      `${elements} elements, ${(bytes / 1e6).toFixed(2)} MB`,
      '15,000 and 1.5 MB',
      elements <= 15_000 && bytes <= 1.5e6,
    ),
    row(
      'Browser CPU for it',
      `${seconds.toFixed(2)} s finished, ${streaming.toFixed(2)} s as it streams`,
      beside,
      !directory || Math.max(seconds, streaming) < of(theirs, 'seconds'),
    ),
  ];
}
