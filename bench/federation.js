import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buildDemo } from '#src/demo/demo.js';
import { freePort } from '../test/support/basics.js';
import { cpuOf, inTurns, row, searchAndRead, startAggregator } from './stage.js';

const FRONTEND_POLL_MS = 1500;

/** The endpoints of `demo --large`, and a separate `serve` with the default limits that searches them. */
export async function startLargeFederation() {
  const demo = await buildDemo(
    `http://127.0.0.1:${await freePort()}/`,
    { logLevel: 'silent' },
    { large: true },
  );
  const { endpoints } = JSON.parse(readFileSync(demo.configFile, 'utf8'));
  const ids = demo.parts.catalogue.snapshot.endpoints.flatMap(({ resources }) =>
    resources.map(({ id }) => id),
  );
  const service = await startAggregator({
    endpoints,
    files: { 'tls.pem': readFileSync(join(dirname(demo.configFile), 'tls.pem')) },
  });
  return { service, ids, stop: () => Promise.all([service.stop(), demo.close()]) };
}

/** It is polled as the official frontend polls. */
export async function federation() {
  const { service, ids, stop } = await startLargeFederation();
  let hits = 0;
  let seconds = 0;
  async function search() {
    const began = performance.now();
    const { results } = await searchAndRead(service.client(), ids, FRONTEND_POLL_MS);
    seconds = (performance.now() - began) / 1000;
    hits = results.reduce((sum, { records }) => sum + records.length, 0);
    if (hits < ids.length)
      throw new Error(`${hits} hits from ${ids.length} resources, so the figures mean nothing`);
  }
  const [cpuMs] = await inTurns([() => cpuOf(service, search)], 3, 4);
  await stop();
  const figure = `${cpuMs.toFixed(0)} ms; the last had ${hits} hits from ${ids.length} resources in ${seconds.toFixed(0)} s`;
  return [row('CPU per search of the large demo federation', figure, 'none', true)];
}
