import { get } from 'node:http';
import { constants, setPriority } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { CENTRE, PORTAL } from '../test/support/oauth.js';
import {
  here,
  launch,
  requireAllHits,
  row,
  searchAndRead,
  startAggregator,
  startEndpoints,
} from './stage.js';
import { median } from './workload.js';

const SECONDS = Number(process.env.BENCH_SECONDS ?? 120);

/** On a new connection each time, as a load balancer asks. */
const healthCheckMs = (url) =>
  new Promise((resolve, reject) => {
    const began = performance.now();
    get(`${url}healthz`, { agent: false }, (response) =>
      response.resume().on('end', () => resolve(performance.now() - began)),
    ).on('error', reject);
  });

/** An ordinary user logs in and searches restricted resources, while greedy callers and endpoints do their worst. */
export async function hostile() {
  const sound = await startEndpoints(4);
  const greedy = launch(here('hostile-endpoints.js'), []);
  const endpoints = await greedy.next();
  const service = await startAggregator({
    endpoints: [...sound.urls, ...Object.values(endpoints).map(({ url }) => url)].map((url) => ({ url })),
    trustedProxies: ['127.0.0.1'],
    clients: [PORTAL],
    resourceServers: [CENTRE],
    weblicht: { url: 'https://weblicht.example/?input=' },
  });
  const callers = launch(here('hostile-callers.js'), []);
  // In real life these are on other machines, and take no processor time from the service.
  for (const { pid } of [greedy, callers]) setPriority(pid, constants.priority.PRIORITY_BELOW_NORMAL);
  const end = Date.now() + SECONDS * 1000;
  const attack = callers.ask({
    service: { url: service.url, providers: service.providers },
    endpoints,
    seconds: SECONDS,
  });

  const [waits, visits, losses] = [[], [], []];
  async function watch() {
    for (; Date.now() < end; await sleep(20)) waits.push(await healthCheckMs(service.url));
  }
  async function visit() {
    const began = performance.now();
    const user = await service.login('owl');
    const search = await searchAndRead(user, sound.ids, 200);
    requireAllHits(search, sound.ids);
    visits.push({ user, id: search.id, ms: performance.now() - began });
  }
  async function use() {
    for (; Date.now() < end; await sleep(500)) await visit().catch((error) => losses.push(error.message));
  }
  const [rounds] = await Promise.all([attack, watch(), use()]);
  for (const { user, id } of visits)
    if ((await user.get(`rest/search/${id}/status`)).status !== 200) losses.push('a search was evicted');
  const { peakMib } = await service.usage();
  await Promise.all([service, sound, greedy, callers].map(({ stop }) => stop()));

  const slowest = Math.max(...waits);
  const peakMb = (peakMib * 2 ** 20) / 1e6;
  const times = visits.map(({ ms }) => ms);
  return [
    row(
      'Hostile: rounds',
      Object.entries(rounds)
        .map(([name, count]) => `${count} ${name}`)
        .join(', '),
      'each runs',
      Object.values(rounds).every((count) => count > 0),
    ),
    row(
      "Hostile: an ordinary user's logins and searches",
      `${visits.length}, median ${median(times)?.toFixed(0)} ms, slowest ${Math.max(...times).toFixed(0)} ms; ${losses.length} lost ${losses[0]?.slice(0, 200) ?? ''}`,
      'none lost',
      losses.length === 0 && visits.length > 0,
    ),
    row(
      'Hostile: slowest /healthz',
      `${slowest.toFixed(0)} ms of ${waits.length}, median ${median(waits).toFixed(0)} ms`,
      '500 ms',
      slowest < 500,
    ),
    row('Hostile: peak memory', `${peakMb.toFixed(0)} MB`, '600 MB', peakMb < 600),
  ];
}
