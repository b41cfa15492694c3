// Run by .ci/check-package, on the package as it is installed in INSTALLED_IN.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { must, start, until, untilReady } from '../support/basics.js';
import { demoLogin } from '../support/demo.js';
import { startEndpoint } from '../support/endpoint.js';
import { prepareService } from '../support/service.js';

const cwd = process.env.INSTALLED_IN;
const command = join(cwd, 'node_modules/.bin/fcs-aggregator');

t.test('it runs the demo', async (t) => {
  const demo = start(t, command, ['demo', '--port', '0'], { cwd });
  const [, url] = await until(() => /running at (\S+)/.exec(demo.output), 60);
  const owl = await demoLogin(url, 'Demo Owl');
  t.match((await owl.get('sru?query=radio&x-fcs-context=demo:letters')).text, 'van opa');
  t.equal((await owl.get('assets/search.js')).status, 200);
});

t.test('it serves', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await prepareService({ endpoints: [endpoint] });
  start(t, command, ['serve'], { cwd, env: { FCS_CONFIG: service.file } });
  await untilReady(service.url);
  t.same(
    (await (await service.login('owl')).search(endpoint.ids)).map(({ records }) => records.length),
    [3, 3, 3],
  );
});

t.test('it exports the verifier with its types', async (t) => {
  const script = "console.log(Object.keys(await import('fcs-aggregator/verifier')).join())";
  t.equal(
    await must(process.execPath, ['--input-type=module', '-e', script], { cwd }),
    'createAccessCheck,createVerifier\n',
  );
  t.ok(existsSync(join(cwd, 'node_modules/fcs-aggregator/dist/verifier/index.d.ts')));
});
