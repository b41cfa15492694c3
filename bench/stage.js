import { fork } from 'node:child_process';
import { once } from 'node:events';
import { openSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MAIN, untilReady } from '../test/support/basics.js';
import { prepareService } from '../test/support/service.js';
import { authoritiesOf, RESOURCES } from './workload.js';

export const here = (name) => new URL(name, import.meta.url);
const children = new Set();
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));

export function launch(module, args, options) {
  const child = fork(module, args, { execArgv: [], ...options });
  children.add(child);
  const exited = once(child, 'exit');
  return {
    pid: child.pid,
    next: async () => (await once(child, 'message'))[0],
    ask: async (message) => (child.send(message), (await once(child, 'message'))[0]),
    stop: () => (children.delete(child), child.kill(), exited),
  };
}

export async function startEndpoints(count, faulty = 0, protocol = '') {
  const child = launch(here('endpoints.js'), [count, faulty, protocol]);
  const urls = await child.next();
  return { ...child, urls, ids: urls.flatMap((url) => RESOURCES.map(({ pid }) => `${url}#${pid}`)) };
}

export async function startBaseline(urls) {
  const child = launch(here('baseline.js'), []);
  await child.next();
  const search = (searches = 1) => child.ask({ urls, searches });
  return { stop: child.stop, search, cpuMs: () => search(0) };
}

/** The real `serve`, with its usual log going to a file. `BENCH_NODE_OPTIONS=--cpu-prof` profiles it. */
export async function startAggregator(settings, waitUntilReady = true) {
  const service = await prepareService(settings);
  const execArgv = [
    '--expose-gc',
    `--import=${here('probe.js')}`,
    ...(process.env.BENCH_NODE_OPTIONS?.split(' ') ?? []),
  ];
  const stdio = ['ignore', openSync(join(service.folder, 'log'), 'w'), 'inherit', 'ipc'];
  const child = launch(MAIN, ['serve', '--config', service.file], { execArgv, stdio });
  if (waitUntilReady) await untilReady(service.url);
  const usage = (collect = false) => child.ask({ collect });
  return { ...service, stop: child.stop, usage, cpuMs: async () => (await usage()).cpuMs };
}

/** The service for these endpoints with no limit in the way, and a logged-in user who searches them all. */
export async function startSearcher({ urls, ids }, settings, pollMs = 100) {
  const service = await startAggregator({
    endpoints: urls.map((url) => ({ url })),
    limits: { keptSearchMegabytes: 4096, searchesPerMinute: 100_000 },
    files: { 'tls.pem': await authoritiesOf(urls) },
    ...settings,
  });
  const user = await service.login('reader');
  async function search(searches = 1) {
    for (let done = 0; done < searches; done++) requireAllHits(await searchAndRead(user, ids, pollMs), ids);
  }
  return { ...service, user, search };
}

/** The CPU time that a baseline or service uses while `work` runs. */
export async function cpuOf(contender, work) {
  const before = await contender.cpuMs();
  await work();
  return (await contender.cpuMs()) - before;
}

/** The mean of each function's results, after some rounds to warm up. They take turns, so that all meet the same machine. */
export async function inTurns(contenders, warmUpRounds = 3, rounds = 12) {
  const means = contenders.map(() => 0);
  for (let round = -warmUpRounds; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) {
      const figure = await contender();
      if (round >= 0) means[index] += figure / rounds;
    }
  }
  return means;
}

let queries = 0;
export const newQuery = () => ({ query: `word${queries++}` });

/** What a user does: searches with a new query, polls, and reads the full result. */
export async function searchAndRead(user, ids, pollMs) {
  const id = await user.startSearch(ids, newQuery());
  for (let polls = 0; polls < 300_000 / pollMs; polls++) {
    await sleep(pollMs);
    if ((await user.get(`rest/search/${id}/metaonly`)).json.inProgress === 0) break;
  }
  return { id, ...(await user.get(`rest/search/${id}`)).json };
}

export function requireAllHits({ results }, ids) {
  const hits = results.reduce((sum, { records }) => sum + records.length, 0);
  if (hits !== ids.length * 10)
    throw new Error(`${hits} hits from ${ids.length} resources, so the figures mean nothing`);
}

/** A line of the report. */
export const row = (measure, figure, target, met) => ({ measure, figure, target, met });

/** A line for two times whose ratio has a target. */
export const ratioRow = (measure, ms, otherMs, target) =>
  row(
    measure,
    `${(ms / otherMs).toFixed(2)} times: ${ms.toFixed(0)} ms against ${otherMs.toFixed(0)} ms`,
    `${target} times`,
    ms <= target * otherMs,
  );
