import { openSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, request } from 'undici';
import { freePort, keyPair, MAIN, temporaryFolder, until } from '../test/support/basics.js';
import { explain, numberedHits, startServer } from '../test/support/endpoint.js';
import { ISSUER, publicKeyFile, tokenFor } from '../test/support/guard.js';
import { here, launch, row, startEndpoints } from './stage.js';
import { median, RESOURCES } from './workload.js';

const WARM_UP = 500;
const REQUESTS = 2000;
const AUDIENCE = 'https://corpora.example.org/sru';
const LOAD_MS = 8000;
const { pid, restriction } = RESOURCES[1];
const tokenHeader = async () => ({
  authentication: `Bearer ${await tokenFor(AUDIENCE, { sub: 'reader@a.example' })}`,
});

async function startGuard(upstream) {
  const [folder, port, { cert }] = [temporaryFolder(), await freePort(), await keyPair('tls')];
  const config = {
    publicUrl: AUDIENCE,
    listen: { port },
    upstream,
    network: { certificateAuthorities: ['tls.pem'] },
    aggregators: [{ issuer: ISSUER, publicKey: await publicKeyFile() }],
    resources: [{ pid, restriction, admit: ['reader@a.example'] }],
  };
  writeFileSync(join(folder, 'tls.pem'), cert);
  writeFileSync(join(folder, 'guard.json'), JSON.stringify(config));
  const stdio = ['ignore', openSync(join(folder, 'log'), 'w'), 'inherit', 'ipc'];
  const execArgv = [`--import=${here('probe.js')}`];
  const child = launch(MAIN, ['guard', '--config', join(folder, 'guard.json')], { stdio, execArgv });
  await until(() => fetch(`http://127.0.0.1:${port}/healthz`), 60);
  return { ...child, port };
}

const EXPLAIN = 'x-fcs-endpoint-description=true';
const get = (query) => `GET /sru?${query} HTTP/1.1\r\nhost: x\r\n\r\n`;
const SPELLINGS = ['1.1', '1.2', '2.0'].flatMap((version) =>
  ['xml', 'string'].map(
    (packing) => `operation=explain&version=${version}&recordPacking=${packing}&${EXPLAIN}`,
  ),
);
const UNFINISHED = `POST /sru HTTP/1.1\r\nhost: x\r\ncontent-length: 999999\r\n\r\nquery=${'a'.repeat(990_000)}`;
/** How many connections one stranger opens, what each sends, and whether it reads. */
const LOADS = {
  'explain in many spellings': [60, (index) => get(SPELLINGS[index % SPELLINGS.length]), true],
  'POSTs that never finish': [500, () => UNFINISHED, true],
  'explain replies that are never read': [500, () => get(EXPLAIN), false],
  'searches at once': [
    300,
    () => get('query=slow&startRecord=1&maximumRecords=250&x-fcs-context=open-1'),
    true,
  ],
};

/** A new guard for each load, before an upstream with 10,000 resources, while an admitted user keeps searching. */
async function underLoads() {
  const stops = [];
  const others = Array.from({ length: 10_000 }, (_, index) => ({
    pid: `open-${index}`,
    title: 'A title of some length. '.repeat(8),
  }));
  const descriptions = Object.fromEntries(
    ['1.1', '1.2', '2.0'].map((version) => [version, explain([{ pid }, ...others], version)]),
  );
  const { origin } = await startServer(
    { teardown: (stop) => stops.push(stop) },
    async (asked) => {
      const { query, version = '2.0', 'x-fcs-context': context = '' } = asked.parameters;
      if (query === 'slow') await sleep(200);
      return query ? numberedHits(asked, 1000 * context.split(',').length) : descriptions[version];
    },
    { tls: false },
  );
  const rows = [];
  for (const [name, [count, textOf, reads]] of Object.entries(LOADS)) {
    const { port, ask, stop } = await startGuard(`${origin}/sru`);
    const sockets = Array.from({ length: count }, (_, index) => {
      const socket = connect(port, '127.0.0.1').on('error', () => {});
      socket.write(textOf(index));
      return reads ? socket.resume() : socket;
    });
    let [slowest, lost] = [0, 0];
    for (const end = performance.now() + LOAD_MS; performance.now() < end; await sleep(50)) {
      const [headers, began] = [await tokenHeader(), performance.now()];
      const url = `http://127.0.0.1:${port}/sru?query=a&startRecord=1&maximumRecords=10&x-fcs-context=${pid}`;
      if (!(await (await fetch(url, { headers })).text()).includes('<h:Hit>')) lost++;
      slowest = Math.max(slowest, performance.now() - began);
    }
    const peak = (await ask({})).peakMib * 1.048576;
    for (const socket of sockets) socket.destroy();
    await stop();
    const figure = `${peak.toFixed(0)} MB; an admitted user lost ${lost} searches, and waited at most ${slowest.toFixed(0)} ms`;
    rows.push(
      row(`The guard's peak under ${count} ${name}`, figure, '300 MB, none lost', peak <= 300 && lost === 0),
    );
  }
  for (const stop of stops) stop();
  return rows;
}

/** What the `guard` command adds to a request for a restricted resource. Requests go one at a time, in turns. */
export async function guard() {
  const endpoints = await startEndpoints(1);
  const [upstream] = endpoints.urls;
  const [{ port, ...child }, { cert }] = [await startGuard(upstream), await keyPair('tls')];

  const dispatcher = new Agent({ connect: { ca: cert } });
  async function time(url) {
    const headers = await tokenHeader();
    const began = performance.now();
    const { body } = await request(`${url}?query=a&startRecord=1&maximumRecords=10&x-fcs-context=${pid}`, {
      dispatcher,
      headers,
    });
    if (!(await body.text()).includes('<h:Hit>'))
      throw new Error('no hits came, so the figure means nothing');
    return performance.now() - began;
  }
  const added = [];
  for (let round = -WARM_UP; round < REQUESTS; round++) {
    const difference = (await time(`http://127.0.0.1:${port}/sru`)) - (await time(upstream));
    if (round >= 0) added.push(difference);
  }
  await Promise.all([child.stop(), endpoints.stop(), dispatcher.close()]);
  const slow = added.toSorted((a, b) => a - b)[Math.floor(REQUESTS * 0.95)];
  const figure = `${median(added).toFixed(1)} ms; 95th percentile ${slow.toFixed(1)} ms`;
  return [
    row('Time that the guard adds to a restricted request', figure, '5 ms', median(added) <= 5),
    ...(await underLoads()),
  ];
}
