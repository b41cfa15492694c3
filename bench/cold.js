import { setTimeout as sleep } from 'node:timers/promises';
import { cpuOf, inTurns, ratioRow, row, startEndpoints, startBaseline, startSearcher } from './stage.js';

/** The first search after a pause: the endpoints have closed every connection. */
export async function cold() {
  const [http1, http2] = [await startEndpoints(40, 0, 'http/1.1'), await startEndpoints(40, 0, 'h2')];
  const contenders = [
    { endpoints: http1, ...(await startBaseline(http1.urls)) },
    { endpoints: http1, ...(await startSearcher(http1)) },
    { endpoints: http2, ...(await startSearcher(http2)) },
  ];
  const closeConnections = (endpoints) =>
    endpoints.ask({ closeConnections: true }).then((counts) => sleep(50, counts));
  // Closing is part of what a connection costs.
  const rounds = contenders.map((contender) => async () => {
    const before = await closeConnections(contender.endpoints);
    return cpuOf(contender, async () => {
      await contender.search();
      const { handshakes, resumed } = await closeConnections(contender.endpoints);
      contender.handshakes = `${handshakes - before.handshakes}, of which ${resumed - before.resumed} resumed`;
    });
  });
  const [baselineMs, http1Ms, http2Ms] = await inTurns(rounds, 20, 30);
  await Promise.all([...contenders, http1, http2].map(({ stop }) => stop()));
  const [baseline, overHttp1, overHttp2] = contenders.map(({ handshakes }) => handshakes);
  return [
    ratioRow('Cold CPU per search, against the cold baseline', http1Ms, baselineMs, 1.35),
    ratioRow('Cold CPU with HTTP/2, against HTTP/1.1', http2Ms, http1Ms, 0.6),
    row(
      'Handshakes in the last cold search',
      `baseline ${baseline}; HTTP/1.1 ${overHttp1}; HTTP/2 ${overHttp2}`,
      'none',
      true,
    ),
  ];
}
