import { cpuOf, inTurns, ratioRow, row, startEndpoints, startBaseline, startSearcher } from './stage.js';

/** In a round of the workload. At ten times the size, a round is one search. */
const SEARCHES = 10;

/** The service with `scale` times the workload's endpoints. */
async function startWorkload(scale) {
  const endpoints = await startEndpoints(40 * scale);
  const service = await startSearcher(endpoints, {}, 100 * scale);
  const searches = SEARCHES / scale;
  return {
    urls: endpoints.urls,
    round: async () => (await cpuOf(service, () => service.search(searches))) / searches,
    // Only after all timing: a forced collection discards compiled code, and with it the warm-up.
    async keptMib() {
      const before = await service.usage(true);
      await service.search(3 * searches);
      return ((await service.usage(true)).liveMib - before.liveMib) / (3 * searches);
    },
    stop: () => Promise.all([service.stop(), endpoints.stop()]),
  };
}

async function measure(scales) {
  const workloads = [];
  for (const scale of scales) workloads.push(await startWorkload(scale));
  const baseline = await startBaseline(workloads[0].urls);
  const baselineRound = async () => (await cpuOf(baseline, () => baseline.search(SEARCHES))) / SEARCHES;
  const [baselineMs, ...cpuMs] = await inTurns([baselineRound, ...workloads.map(({ round }) => round)]);
  const figures = [];
  for (const [index, { keptMib }] of workloads.entries()) {
    figures.push({ baselineMs, cpuMs: cpuMs[index], keptMib: await keptMib() });
  }
  await Promise.all([baseline, ...workloads].map(({ stop }) => stop()));
  return figures;
}

const cpuRows = ({ cpuMs, baselineMs, keptMib }) => [
  ratioRow('Warm CPU per search, against the baseline', cpuMs, baselineMs, 2.8),
  row('Memory per kept search', `${keptMib.toFixed(2)} MiB`, '2 MiB', keptMib <= 2),
];

export const cpu = async () => cpuRows(...(await measure([1])));

export async function cost() {
  const [one, ten] = await measure([1, 10]);
  const [time, memory] = [ten.cpuMs / one.cpuMs, ten.keptMib / one.keptMib];
  const figure = `${time.toFixed(1)} times the CPU, ${memory.toFixed(1)} times the memory`;
  return [
    ...cpuRows(one),
    row('Ten times the endpoints and resources', figure, '12 times', time <= 12 && memory <= 12),
  ];
}
