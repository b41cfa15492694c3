import { requireAllHits, row, searchAndRead, startAggregator, startEndpoints, startFloor } from './stage.js';
import { median } from './workload.js';

/** The service and the floor take turns, so that both meet the same machine. */
async function measure(endpointCount, { warmUp, rounds, searches, pollMs }) {
  const endpoints = await startEndpoints(endpointCount);
  const { urls, ids } = endpoints;
  const floor = await startFloor();
  const service = await startAggregator({
    endpoints: urls.map((url) => ({ url })),
    limits: { keptSearchMegabytes: 4096, searchesPerMinute: 100_000 },
  });
  const user = await service.login('reader');
  const search = async (count) => {
    for (let done = 0; done < count; done++) requireAllHits(await searchAndRead(user, ids, pollMs), ids);
  };

  await search(warmUp);
  await floor.ask({ urls, searches: warmUp });
  const { liveMib } = await service.usage(true);
  const ours = [];
  const floors = [];
  for (let round = 0; round < rounds; round++) {
    const { cpuMs } = await service.usage();
    await search(searches);
    ours.push(((await service.usage()).cpuMs - cpuMs) / searches);
    floors.push(await floor.ask({ urls, searches }));
  }
  const keptMib = ((await service.usage(true)).liveMib - liveMib) / (rounds * searches);
  await Promise.all([service.stop(), floor.stop(), endpoints.stop()]);
  return { cpuMs: median(ours), floorMs: median(floors), keptMib };
}

const small = () => measure(40, { warmUp: 30, rounds: 7, searches: 10, pollMs: 100 });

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

export const cpu = async () => cpuRows(await small());

export async function cost() {
  const one = await small();
  const ten = await measure(400, { warmUp: 4, rounds: 5, searches: 2, pollMs: 1000 });
  const [time, memory] = [ten.cpuMs / one.cpuMs, ten.keptMib / one.keptMib];
  const figure = `${time.toFixed(1)} times the CPU, ${memory.toFixed(1)} times the memory`;
  return [
    ...cpuRows(one),
    row('Ten times the endpoints and resources', figure, '12 times', time <= 12 && memory <= 12),
  ];
}
