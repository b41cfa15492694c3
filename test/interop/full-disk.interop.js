import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync } from 'node:fs';
import t from 'tap';
import { freePort, MAIN, must, plainEnvironment, until, untilReady } from '../support/basics.js';
import { oneHit, startEndpoint } from '../support/endpoint.js';
import { prepareService, serve } from '../support/service.js';

t.test('with no room for files, all that needs no write goes on, and the fault is visible', async (t) => {
  const endpoint = await startEndpoint(t);
  const metrics = { port: await freePort() };
  const service = await prepareService({ endpoints: [endpoint], metrics });
  const { pid } = await serve(t, service);
  const owl = await service.login('owl');
  const script = await owl.script();
  const limitFiles = (bytes) => must('prlimit', [`--pid=${pid}`, `--fsize=${bytes}:`]);
  const readiness = () => service.client().get('readyz');

  await limitFiles(0);
  t.match(await until(async () => (await readiness()).status === 503 && readiness()), {
    json: { waitingFor: ['database'] },
  });
  t.match((await owl.get('status')).text, 'The database cannot be reached or written');
  t.match(await (await fetch(`http://127.0.0.1:${metrics.port}/metrics`)).text(), 'fcs_database_up 0');
  t.equal((await owl.get('.well-known/jwks.json')).status, 200);
  t.match((await script.get('sru?query=word')).text, 'named hit 1');
  endpoint.onSearch = () => oneHit('x'.repeat(1_000_000));
  t.equal(
    (await script.search([endpoint.id('named')]))[0].texts[0].length,
    1_000_000,
    'a large reply stays in memory',
  );
  for (const [method, path] of [
    ['DELETE', `api/tokens/${script.tokenId}`],
    ['POST', 'api/authn/logout'],
    ['POST', 'api/groups'],
  ])
    t.equal(
      (await owl.send(method, path, { json: { name: 'g' } })).status,
      503,
      `${path} is not acknowledged`,
    );

  await limitFiles('unlimited');
  await untilReady(service.url);
  t.equal((await owl.delete(`api/tokens/${script.tokenId}`)).status, 204);
});

t.test('with standard output on a full disk the service serves, says so, and stops', async (t) => {
  const service = await prepareService();
  const node = await serve(t, service, { stdio: ['ignore', openSync('/dev/full', 'w'), 'pipe'] });
  const client = service.client();
  t.equal((await client.get('.well-known/jwks.json')).status, 200);
  t.match(await client.get('readyz'), { status: 200, json: { warnings: ['log'] } });
  t.match((await client.get('status')).text, 'The log cannot be written');
  t.equal(await node.stop(), 0);
  t.equal(node.output.match(/The log cannot be written.*ENOSPC/g).length, 1);
});

t.test('so it does when nobody reads its standard output', async (t) => {
  const service = await prepareService();
  const node = spawn(process.execPath, [MAIN, 'serve', '--config', service.file], {
    env: plainEnvironment(),
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  t.teardown(() => node.kill('SIGKILL'));
  await untilReady(service.url);
  for (let count = 0; count < 1500; count++) await service.client().get('x'.repeat(500));
  node.kill();
  t.same(await once(node, 'exit'), [0, null]);
});
