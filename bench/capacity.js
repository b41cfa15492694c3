import { setTimeout as sleep } from 'node:timers/promises';
import { startPostgres } from '../test/interop/peers/postgres.js';
import { Client } from '../test/support/client.js';
import { timeSearch } from './latency.js';
import { startTwin } from './postgres.js';
import { row, startEndpoints, startSearcher } from './stage.js';
import { median } from './workload.js';

const USERS = 20;
const STEP_MS = 15_000;
/** In searches a minute. */
const [FIRST_RATE, RISE, HIGHEST_RATE] = [45, 15, 240];

/** The median time of the searches that begin at a steady rate, whether or not the earlier ones have ended. */
async function medianAt(rate, search) {
  const [began, times] = [performance.now(), []];
  for (let count = 0; count < (rate * STEP_MS) / 60_000; count++) {
    await sleep(Math.max(0, began + (count * 60_000) / rate - performance.now()));
    times.push(search());
  }
  return median(await Promise.all(times));
}

/** The highest rate at which the median search takes less than twice its idle time. */
async function ramp(name, endpoints, nodes) {
  const users = [];
  for (let index = 0; index < USERS; index++) {
    const { cookies } = await nodes[0].login(`user${index}`);
    users.push(Object.assign(new Client(nodes[index % nodes.length]), { cookies }));
  }
  let searches = 0;
  const search = async () => (await timeSearch(users[searches++ % USERS], endpoints.ids)).whole;
  const idle = [];
  for (let count = 0; count < 20 * nodes.length + 9; count++) idle.push(await search());
  const idleMs = median(idle.slice(-9));
  let held = { rate: 0, ms: idleMs };
  for (let rate = FIRST_RATE; rate <= HIGHEST_RATE; rate += RISE) {
    const ms = await medianAt(rate, search);
    if (ms >= 2 * idleMs) break;
    held = { rate, ms };
  }
  await Promise.all(nodes.map(({ stop }) => stop()));
  const figure = `${held.rate} a minute, at a median of ${held.ms.toFixed(0)} ms against ${idleMs.toFixed(0)} ms when idle`;
  return row(`Searches that ${name}`, figure, 'none', true);
}

/** It needs Debian's package postgresql. */
export async function capacity() {
  const endpoints = await startEndpoints(40);
  await endpoints.ask({ delay: 100 });
  const rows = [await ramp('one node holds', endpoints, [await startSearcher(endpoints)])];
  const teardowns = [];
  const server = await startPostgres({ teardown: (step) => teardowns.unshift(step) });
  process.once('exit', () => server.stop());
  const one = await startSearcher(endpoints, { database: server.url });
  rows.push(await ramp('two nodes hold', endpoints, [one, await startTwin(one)]));
  await endpoints.stop();
  for (const step of teardowns) await step();
  return rows;
}
