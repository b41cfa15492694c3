import { numberedHits, startEndpoint } from '../test/support/endpoint.js';
import { table } from '../test/support/routes.js';
import { row, startAggregator } from './stage.js';

/** The requests that a sample of 200 takes, from ten million hits in ten resources. */
export async function sample() {
  const stops = [];
  const endpoint = await startEndpoint(
    { teardown: (stop) => stops.push(stop) },
    {
      resources: Array.from({ length: 10 }, (_, index) => ({ pid: `part${index}` })),
      onSearch: (request) => numberedHits(request, 1_000_000),
    },
  );
  const service = await startAggregator({ endpoints: [{ url: endpoint.url }] });
  const began = performance.now();
  const hits = (await table(service.client(), 'hits', { sample: 200, seed: 1 })).filter(
    ({ keyword }) => keyword,
  );
  const [ms, { length }] = [performance.now() - began, endpoint.searches];
  await Promise.all([service.stop(), ...stops.map((stop) => stop())]);
  return [
    row(
      'A sample of 200 from ten million hits',
      `${length} requests for ${hits.length} hits, in ${ms.toFixed(0)} ms`,
      '220 requests',
      length <= 220 && hits.length === 200,
    ),
  ];
}
