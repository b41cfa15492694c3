import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startPostgres } from '../test/interop/peers/postgres.js';
import { Client } from '../test/support/client.js';
import { timeSearch } from './latency.js';
import {
  cpuOf,
  inTurns,
  newQuery,
  ratioRow,
  requireAllHits,
  row,
  searchAndRead,
  startAggregator,
  startEndpoints,
  startSearcher,
} from './stage.js';
import { median, SLOTS } from './workload.js';

const SEARCHES = 10;
const MS_PER_TICK = 10;

/** The CPU time of a process and its children, both ended and running, from Linux's /proc. */
function cpuOfTree(pid) {
  const ticks = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 15);
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
  return [...ticks.map((count) => count * MS_PER_TICK), ...children.map(cpuOfTree)].reduce(
    (sum, ms) => sum + ms,
  );
}

/**
 * The times of six searches of one resource, while another user's ten full searches run. Slots come free every 100 ms,
 * so the pauses between the six spread them over that cycle.
 */
async function timesBehindTen(user, other, ids, round) {
  await Promise.all(Array.from({ length: 10 }, () => other.startSearch(ids, newQuery())));
  const times = [];
  for (let probe = round * 6; times.length < 6; probe++) {
    await sleep((probe * 37) % 100);
    times.push((await timeSearch(user, [ids[(probe * 11) % ids.length]])).whole);
  }
  await searchAndRead(other, ids, 500);
  return times;
}

/** A second node, with the first one's configuration and keys. */
export async function startTwin({ settings, folder, user }) {
  const { database, endpoints, limits } = settings;
  const twin = await startAggregator({
    database,
    endpoints,
    limits,
    publicUrl: settings.publicUrl,
    keysDirectory: join(folder, 'keys'),
  });
  return { ...twin, user: Object.assign(new Client(twin), { cookies: user.cookies }) };
}

async function twoNodes(endpoints, one) {
  const { ids } = endpoints;
  const two = await startTwin(one);
  const both = { cpuMs: async () => (await one.cpuMs()) + (await two.cpuMs()) };
  // A proxy sends each request to the next node.
  let requests = 0;
  const next = () => [one, two][requests++ % 2].user;
  const user = { startSearch: (...search) => next().startSearch(...search), get: (path) => next().get(path) };
  const search = async () => requireAllHits(await searchAndRead(user, ids, 100), ids);
  const [cpuMs] = await inTurns([() => cpuOf(both, search)], 40, 60);

  await endpoints.ask({ delay: 100 });
  const behind = [];
  for (let round = 0; round < 5; round++)
    behind.push(...(await timesBehindTen(two.user, await one.login('other'), ids, round)));
  const { mostAtOnce } = await endpoints.ask({});
  await two.stop();
  return [
    row('CPU per search of two nodes together', `${cpuMs.toFixed(0)} ms`, 'none', true),
    row(
      'One resource behind ten searches on another node',
      `${median(behind).toFixed(0)} ms`,
      '350 ms',
      median(behind) <= 350,
    ),
    row('Most requests at once at an endpoint, from two nodes', mostAtOnce, SLOTS, mostAtOnce <= SLOTS),
  ];
}

/** PostgreSQL beside SQLite, and then two nodes. It needs Debian's package postgresql. */
export async function postgres() {
  const teardowns = [];
  const server = await startPostgres({ teardown: (step) => teardowns.unshift(step) });
  process.once('exit', () => server.stop());
  const endpoints = await startEndpoints(40);
  const { ids } = endpoints;
  const services = [await startSearcher(endpoints, { database: server.url }), await startSearcher(endpoints)];
  const perSearch = (measured, service) => async () =>
    (await cpuOf(measured, () => service.search(SEARCHES))) / SEARCHES;
  const [postgresMs, sqliteMs] = await inTurns(services.map((service) => perSearch(service, service)));
  const [serverMs] = await inTurns([perSearch({ cpuMs: () => cpuOfTree(server.pid) }, services[0])], 0, 3);

  await endpoints.ask({ delay: 100 });
  const behind = [[], []];
  for (let round = 0; round < 12; round++) {
    for (const [index, { user, login }] of services.entries()) {
      behind[index].push(...(await timesBehindTen(user, await login('other'), ids, round)));
    }
  }
  await services[1].stop();
  await endpoints.ask({ delay: 0 });
  const cluster = await twoNodes(endpoints, services[0]);
  await Promise.all([services[0].stop(), endpoints.stop()]);
  for (const step of teardowns) await step();
  return [
    ratioRow("A node's CPU per search on PostgreSQL, against SQLite", postgresMs, sqliteMs, 1.25),
    row("PostgreSQL's own CPU per search", `${serverMs.toFixed(0)} ms`, 'none', true),
    ratioRow('One resource behind ten searches, PostgreSQL against SQLite', ...behind.map(median), 1.3),
    ...cluster,
  ];
}
