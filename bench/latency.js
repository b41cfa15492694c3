import { once } from 'node:events';
import { get } from 'node:http';
import { newQuery, requireAllHits, row, searchAndRead, startAggregator, startEndpoints } from './stage.js';
import { median } from './workload.js';

const DELAY_MS = 100;
const IDEAL_MS = 300;

/** From before the search is posted until its first result, and its last, has come through the stream. */
export async function timeSearch(user, ids) {
  const began = performance.now();
  const id = await user.startSearch(ids, newQuery());
  const headers = { cookie: `fcs-session=${user.cookies.get('fcs-session')}` };
  const [stream] = await once(get(`${user.service.url}rest/search/${id}/events`, { headers }), 'response');
  let first;
  stream.on(
    'data',
    (chunk) => (first ??= chunk.includes('event: result') ? performance.now() - began : undefined),
  );
  await once(stream, 'end');
  const whole = performance.now() - began;
  requireAllHits((await user.get(`rest/search/${id}`)).json, ids);
  return { first, whole };
}

export async function latency() {
  const endpoints = await startEndpoints(40);
  const { urls, ids } = endpoints;
  const service = await startAggregator({
    endpoints: urls.map((url) => ({ url })),
    limits: { searchesPerMinute: 100_000 },
  });
  const [user, other] = [await service.login('reader'), await service.login('other')];
  for (let search = 0; search < 20; search++) await timeSearch(user, ids);
  await endpoints.ask({ delay: DELAY_MS });

  const times = [];
  for (let search = 0; search < 21; search++) times.push(await timeSearch(user, ids));
  const behind = [];
  for (let round = 0; round < 5; round++) {
    await Promise.all(Array.from({ length: 10 }, () => other.startSearch(ids, newQuery())));
    behind.push((await timeSearch(user, [ids[round * 11]])).whole);
    await searchAndRead(other, ids, 500);
  }
  await Promise.all([service.stop(), endpoints.stop()]);

  const [whole, first, one] = [times.map((time) => time.whole), times.map((time) => time.first), behind].map(
    median,
  );
  return [
    row(
      'Whole search, endpoints taking 100 ms',
      `${whole.toFixed(0)} ms, ${(whole / IDEAL_MS).toFixed(2)} times the ideal`,
      '1.3 times',
      whole <= 1.3 * IDEAL_MS,
    ),
    row('First streamed result', `${first.toFixed(0)} ms`, '150 ms', first <= 150),
    row("One resource behind another user's ten searches", `${one.toFixed(0)} ms`, '350 ms', one <= 350),
  ];
}
