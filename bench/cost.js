import { requireAllHits, row, searchAndRead, startAggregator, startEndpoints, startFloor } from './stage.js';

const WARM_UP_ROUNDS = 3;
const ROUNDS = 12;
const MEMORY_ROUNDS = 3;
/** In a round of the workload. At ten times the size, a round is one search. */
const SEARCHES = 10;

/** The service with `scale` times the workload's endpoints, and a user. */
async function startWorkload(scale) {
  const endpoints = await startEndpoints(40 * scale);
  const { urls, ids } = endpoints;
  const service = await startAggregator({
    endpoints: urls.map((url) => ({ url })),
    limits: { keptSearchMegabytes: 4096, searchesPerMinute: 100_000 },
  });
  const user = await service.login('reader');

  /** By how much a figure of the service's process grows per search. */
  async function growth(figure, rounds, collect) {
    const searches = (rounds * SEARCHES) / scale;
    const before = await service.usage(collect);
    for (let done = 0; done < searches; done++) {
      requireAllHits(await searchAndRead(user, ids, 100 * scale), ids);
    }
    return ((await service.usage(collect))[figure] - before[figure]) / searches;
  }
  return {
    urls,
    round: () => growth('cpuMs', 1, false),
    // Only after all timing: a forced collection discards compiled code, and with it the warm-up.
    keptMib: () => growth('liveMib', MEMORY_ROUNDS, true),
    stop: () => Promise.all([service.stop(), endpoints.stop()]),
  };
}

/** The mean of each one's rounds. They take turns, so that all meet the same machine. */
async function inTurns(contenders) {
  const means = contenders.map(() => 0);
  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    for (const [index, contender] of contenders.entries()) {
      const cpuMs = await contender();
      if (round >= 0) means[index] += cpuMs / ROUNDS;
    }
  }
  return means;
}

async function measure(scales) {
  const workloads = [];
  for (const scale of scales) workloads.push(await startWorkload(scale));
  const floor = await startFloor();
  const floorRound = () => floor.ask({ urls: workloads[0].urls, searches: SEARCHES });
  const [floorMs, ...cpuMs] = await inTurns([floorRound, ...workloads.map(({ round }) => round)]);
  const figures = [];
  for (const [index, { keptMib }] of workloads.entries()) {
    figures.push({ floorMs, cpuMs: cpuMs[index], keptMib: await keptMib() });
  }
  await Promise.all([floor, ...workloads].map(({ stop }) => stop()));
  return figures;
}

function cpuRows({ cpuMs, floorMs, keptMib }) {
  const ratio = cpuMs / floorMs;
  return [
    row(
      'CPU per search',
      `${cpuMs.toFixed(0)} ms, ${ratio.toFixed(2)} times the floor of ${floorMs.toFixed(0)} ms`,
      '3 times the floor',
      ratio <= 3,
    ),
    row('Memory per kept search', `${keptMib.toFixed(2)} MiB`, '2 MiB', keptMib <= 2),
  ];
}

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
