import { setLicence } from '../test/support/licences.js';
import { cpuOf, inTurns, ratioRow, startEndpoints, startSearcher } from './stage.js';
import { RESOURCES } from './workload.js';

const SEARCHES = 10;
/** Every hit of the workload is longer, so each is cut. */
const LIMITS = { wordsPerHit: 12, hitsPerDay: 1_000_000, hitsPerYear: 1_000_000 };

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
