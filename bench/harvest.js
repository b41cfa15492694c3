import { setTimeout as sleep } from 'node:timers/promises';
import { timeSearch } from './latency.js';
import { newQuery, row, searchAndRead, startAggregator, startEndpoints } from './stage.js';
import { median } from './workload.js';

const LINE_FEED = 0x0a;
const ROUNDS = 9;

/** Reads all hits of all resources, and gives the number of rows. */
async function readAll(service, token, signal) {
  const { body } = await fetch(`${service.url}api/hits?limit=all&query=${newQuery().query}`, {
    headers: { authorization: `Bearer ${token}` },
    signal,
  });
  let rows = -1;
  for await (const chunk of body)
    for (let at = chunk.indexOf(LINE_FEED); at >= 0; at = chunk.indexOf(LINE_FEED, at + 1)) rows++;
  return rows;
}

async function start({ urls }) {
  const service = await startAggregator({
    endpoints: urls.map((url) => ({ url })),
    limits: { searchesPerMinute: 100_000 },
  });
  const reader = await service.login('reader');
  return { service, reader, token: (await reader.script()).token };
}

/** A new process for each size, since a process's peak never falls. */
async function peakFor(endpoints, hits) {
  await endpoints.ask({ total: hits / endpoints.ids.length });
  const { service, token } = await start(endpoints);
  const began = performance.now();
  const rows = await readAll(service, token);
  const seconds = (performance.now() - began) / 1000;
  if (rows !== hits) throw new Error(`${rows} rows for ${hits} hits, so the figures mean nothing`);
  const { peakMib } = await service.usage();
  await service.stop();
  return { peakMib, seconds };
}

/** One resource's search, behind another user's ten searches and behind their harvest. */
async function waits(endpoints) {
  const { ids } = endpoints;
  await endpoints.ask({ total: 100_000, delay: 100 });
  const { service, reader, token } = await start(endpoints);
  const other = await service.login('other');
  const [behindSearches, behindHarvest] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    const one = [ids[(round * 11) % ids.length]];
    await Promise.all(Array.from({ length: 10 }, () => reader.startSearch(ids, newQuery())));
    behindSearches.push((await timeSearch(other, one)).whole);
    await searchAndRead(reader, ids, 500);
    const stop = new AbortController();
    const reading = readAll(service, token, stop.signal).catch(() => {});
    await sleep(1000);
    behindHarvest.push((await timeSearch(other, one)).whole);
    stop.abort();
    await reading;
  }
  await service.stop();
  return [behindSearches, behindHarvest].map(median);
}

export async function harvest() {
  const endpoints = await startEndpoints(4);
  const peaks = [];
  for (const hits of [20_000, 200_000]) peaks.push(await peakFor(endpoints, hits));
  const [searches, behind] = await waits(endpoints);
  await endpoints.stop();
  const [small, large] = peaks;
  const figure = ({ peakMib, seconds }) => `${peakMib.toFixed(0)} MiB, in ${seconds.toFixed(1)} s`;
  return [
    row('Peak memory for 20,000 hits as CSV', figure(small), '', true),
    row('For 200,000 hits', figure(large), '1.1 times that of 20,000', large.peakMib <= 1.1 * small.peakMib),
    row(
      "One resource behind another user's harvest",
      `${behind.toFixed(0)} ms`,
      `${searches.toFixed(0)} ms, as behind ten searches`,
      behind <= searches,
    ),
  ];
}
