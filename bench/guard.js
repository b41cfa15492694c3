import { openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Agent, request } from 'undici';
import { freePort, keyPair, MAIN, temporaryFolder, until } from '../test/support/basics.js';
import { ISSUER, publicKeyFile, tokenFor } from '../test/support/guard.js';
import { launch, row, startEndpoints } from './stage.js';
import { median, RESOURCES } from './workload.js';

const WARM_UP = 500;
const REQUESTS = 2000;
const AUDIENCE = 'https://corpora.example.org/sru';

/** What the `guard` command adds to a request for a restricted resource. Requests go one at a time, in turns. */
export async function guard() {
  const endpoints = await startEndpoints(1);
  const [upstream] = endpoints.urls;
  const { pid, restriction } = RESOURCES[1];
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
  const child = launch(MAIN, ['guard', '--config', join(folder, 'guard.json')], { stdio });
  await until(() => fetch(`http://127.0.0.1:${port}/healthz`));

  const dispatcher = new Agent({ connect: { ca: cert } });
  async function time(url) {
    const headers = { authentication: `Bearer ${await tokenFor(AUDIENCE, { sub: 'reader@a.example' })}` };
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
  return [row('Time that the guard adds to a restricted request', figure, '5 ms', median(added) <= 5)];
}
