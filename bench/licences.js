import { licencePath, setLicence } from '../test/support/licences.js';
import { cpuOf, inTurns, ratioRow, row, startAggregator, startEndpoints, startSearcher } from './stage.js';
import { median, RESOURCES } from './workload.js';

const SEARCHES = 10;
/** Every hit of the workload is longer, so each is cut. */
const LIMITS = { wordsPerHit: 12, hitsPerDay: 1_000_000, hitsPerYear: 1_000_000 };

const HOLDERS = 5000;

/** The slowest of an owner's pages, and the report, when a licence has many holders. */
async function ownersPages({ user, service }, id) {
  const { termsVersion } = await setLicence(user, id, { admission: 'accept', days: 365 });
  for (let index = 0; index < HOLDERS; index += 20) {
    const names = Array.from({ length: 20 }, (_, offset) => `holder${index + offset}`);
    const json = { termsVersion, purpose: 'A study of modal verbs. '.repeat(10) };
    await Promise.all(
      names.map(async (name) => (await service.login(name)).post(`${licencePath(id)}/requests`, { json })),
    );
  }
  async function timeOf(path, expected) {
    const times = [];
    for (let round = 0; round < 9; round++) {
      const began = performance.now();
      if (!(await user.get(path)).text.includes(expected)) throw new Error(`${path} lacks ${expected}`);
      times.push(performance.now() - began);
    }
    return median(times);
  }
  const holders = `licences/holders?resource=${encodeURIComponent(id)}`;
  const pages = [];
  for (const path of ['licences', holders, `${holders}&page=50`, `${holders}&text=holder4999`])
    pages.push(await timeOf(path, '5,000 approved'));
  const [page, report] = [Math.max(...pages), await timeOf(`${licencePath(id)}/report`, 'holder4999')];
  return [
    row("An owner's slowest page, with 5,000 holders", `${page.toFixed(0)} ms`, '200 ms', page <= 200),
    row('Their report', `${report.toFixed(0)} ms`, '1,000 ms', report <= 1000),
  ];
}

export async function holders() {
  const endpoints = await startEndpoints(1);
  const [url] = endpoints.urls;
  const service = await startAggregator({
    endpoints: [{ url, owners: ['reader@a.example'] }],
    limits: { loginsPerMinute: 1_000_000 },
  });
  const { pid } = RESOURCES.find(({ restriction }) => restriction === 'personalIdentifier');
  const rows = await ownersPages({ user: await service.login('reader'), service }, `${url}#${pid}`);
  await Promise.all([endpoints.stop(), service.stop()]);
  return rows;
}

export async function licences() {
  const endpoints = await startEndpoints(40);
  const settings = { endpoints: endpoints.urls.map((url) => ({ url, owners: ['reader@a.example'] })) };
  const services = [await startSearcher(endpoints, settings), await startSearcher(endpoints, settings)];
  for (const url of endpoints.urls)
    for (const { pid } of RESOURCES.filter(({ restriction }) => restriction))
      await setLicence(services[0].user, `${url}#${pid}`, LIMITS);
  const [licensed, plain] = await inTurns(
    services.map((service) => async () => (await cpuOf(service, () => service.search(SEARCHES))) / SEARCHES),
  );
  await Promise.all([endpoints, ...services].map(({ stop }) => stop()));
  return [ratioRow('CPU per search with a licence on every restricted resource', licensed, plain, 1.15)];
}
