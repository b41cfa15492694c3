import { setTimeout as sleep } from 'node:timers/promises';
import { row, searchAndRead, startAggregator, startEndpoints } from './stage.js';
import { median } from './workload.js';

const USERS = 50;
const MINUTES = 5;
/** By the third minute the memory for kept searches has filled up. */
const COMPARED = [3, 5];
const FAULTY = 4;
const PAUSE_MS = 10_000;

/** Fifty users search everything again and again, while a tenth of the endpoints break in every way. */
export async function soak() {
  const endpoints = await startEndpoints(40, FAULTY);
  const { urls, ids } = endpoints;
  await endpoints.ask({ delay: 20 });
  const service = await startAggregator({
    endpoints: urls.map((url) => ({ url })),
    search: { timeoutSeconds: 10 },
  });
  const users = [];
  for (let index = 0; index < USERS; index++) users.push(await service.login(`user${index}`));

  const end = Date.now() + MINUTES * 60_000;
  const counts = { searches: 0, unfinished: 0, missing: 0, wrongUser: 0 };
  async function work(user, index) {
    await sleep((index / USERS) * PAUSE_MS);
    while (Date.now() < end) {
      const { id, inProgress, results } = await searchAndRead(user, ids, 1500);
      counts.searches++;
      if (inProgress > 0) counts.unfinished++;
      counts.missing += results.slice(FAULTY * 10).filter(({ records }) => records.length !== 10).length;
      const subjects = new Set(
        results.flatMap(({ records }) => records[0]?.hits.right.match(/\S+@\S+/) ?? []),
      );
      const peek = await users[(index + 1) % USERS].get(`rest/search/${id}/metaonly`);
      if ([...subjects].join() !== `user${index}@a.example` || peek.status !== 404) counts.wrongUser++;
      await sleep(PAUSE_MS);
    }
  }

  const samples = [];
  async function watch() {
    while (Date.now() < end) {
      await sleep(10_000);
      // Only the minutes that are compared have forced collections, so that the peak shows V8's own pace.
      samples.push(await service.usage(COMPARED.includes(Math.floor(samples.length / 6) + 1)));
    }
  }
  await Promise.all([watch(), ...users.map(work)]);
  await Promise.all([service.stop(), endpoints.stop()]);

  const minutes = COMPARED.map((minute) => samples.slice(6 * (minute - 1), 6 * minute));
  const [third, fifth] = minutes.map((minute) => ({
    live: median(minute.map(({ liveMib }) => liveMib)),
    rss: median(minute.map(({ rssMib }) => rssMib)),
  }));
  const { searches, unfinished, missing, wrongUser } = counts;
  const both = (name) => `${third[name].toFixed(0)} then ${fifth[name].toFixed(0)} MiB`;
  return [
    row(
      'Soak: searches',
      `${searches}, with ${unfinished} unfinished, ${missing} sound results lost, ${wrongUser} seen by a wrong user`,
      'none',
      unfinished + missing + wrongUser === 0,
    ),
    row(
      'Soak: memory in minutes 3 and 5',
      `live ${both('live')}, resident ${both('rss')}, peak ${samples.at(-1).peakMib.toFixed(0)} MiB`,
      'flat, within 10 %',
      fifth.live <= third.live * 1.1 && fifth.rss <= third.rss * 1.1,
    ),
  ];
}
