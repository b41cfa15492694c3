import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { parseConfig } from '#src/config/load.js';
import { cli, freePort, MAIN, start, temporaryFolder, until } from '../support/basics.js';
import { Client } from '../support/client.js';
import { demoLogin } from '../support/demo.js';
import { gate, startEndpoint } from '../support/endpoint.js';
import { prepareService, serve } from '../support/service.js';

t.test('wrong usage exits with 2, and a wrong file with 1', async (t) => {
  const [unknown, unnamed, missing, help] = await Promise.all(
    [['fly'], ['serve'], ['serve', '--config', 'missing.yaml'], ['--help']].map((args) => cli(args)),
  );
  t.same([unknown.code, unnamed.code, missing.code, help.code], [2, 2, 1, 0]);
  t.match(unnamed.stderr, '--config or FCS_CONFIG');
  t.equal(missing.stderr, 'Cannot read missing.yaml: there is no such file.\n');
});

t.test(
  'check-config says what the federation still needs, refuses bad files, and writes nothing',
  async (t) => {
    const service = await prepareService({
      keysDirectory: 'unmade',
      login: { saml: { service: { privacyUrl: 'https://example.org/privacy' } } },
    });
    const { code, stdout } = await cli(['check-config', '--config', service.file]);
    t.same(
      [
        code,
        stdout.includes('service.contacts.support'),
        stdout.includes('privacyUrl'),
        existsSync(join(service.folder, 'unmade')),
      ],
      [0, true, false, false],
    );
    service.configure({ listen: { port: 1 } });
    t.match((await cli(['check-config', '--config', service.file])).stdout, 'another port than listen.port');
    writeFileSync(join(service.folder, 'providers.xml'), '<html/>');
    t.match(await cli(['check-config', '--config', service.file]), {
      code: 1,
      stderr: /providers.xml cannot be used: it is no SAML metadata/,
    });
  },
);

t.test('the demo gives each account what its identifier opens, and leaves nothing behind', async (t) => {
  const demo = start(t, process.execPath, [MAIN, 'demo', '--port', '0']);
  const [, url, configFile] = await until(() => /running at (\S+)[^]*--config (\S+)/.exec(demo.output), 60);
  const restricted = (await new Client({ url }).get('rest/resources')).json.filter(({ handle }) =>
    /newspapers|letters|interviews/.test(handle),
  );
  const outcomes = async (client) =>
    (
      await client.search(
        restricted.map(({ id }) => id),
        { query: 'radio' },
      )
    ).map(({ accessProblem, records }) => accessProblem?.code ?? records.length);
  t.same(await outcomes(new Client({ url })), Array(3).fill('login-required'));
  t.same(await outcomes(await demoLogin(url, 'Demo Owl')), [10, 2, 2]);
  for (const [name, source] of Object.entries({
    Fox: 'eduPersonPrincipalName',
    Hare: 'eduPersonTargetedID',
    Mole: 'mail',
  })) {
    const client = await demoLogin(url, `Demo ${name}`);
    t.same(
      [(await client.user()).userIDSource, ...(await outcomes(client))],
      [source, 10, 2, 'not-admitted'],
    );
  }
  t.same(await outcomes(await demoLogin(url, 'Demo Moth')), [10, 'identifier-missing', 'identifier-missing']);
  t.same([await demo.stop('SIGINT'), existsSync(configFile)], [0, false]);
});

t.test('serve loads no demo code, gives metrics, and drains searches on SIGTERM', async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t);
  const metrics = { port: await freePort() };
  const service = await prepareService({ endpoints: [endpoint], metrics });
  const hooks = `export const load = (url, context, next) => url.includes('/dist/demo/') ? Promise.reject(new Error('demo code')) : next(url, context)`;
  const guard = join(service.folder, 'guard.mjs');
  writeFileSync(
    guard,
    `import { register } from 'node:module'; register("data:text/javascript,${encodeURIComponent(hooks)}");`,
  );
  const env = { NODE_OPTIONS: `--import=${pathToFileURL(guard)}` };
  t.match(await cli(['demo', '--port', '0'], { env }), { code: 1, stderr: 'demo code' }, 'the guard works');
  const node = await serve(t, service, { env });
  t.match(await cli(['serve', '--config', service.file]), { code: 1, stderr: 'the port is in use' });

  const user = await service.login('owl');
  await user.search(endpoint.ids);
  const text = await (await fetch(`http://127.0.0.1:${metrics.port}/metrics`)).text();
  t.match(text, `fcs_endpoint_requests_total{endpoint="${endpoint.url}",outcome="ok"} 3`);
  t.same(
    [
      text.includes('owl'),
      (await user.get('metrics')).status,
      (await user.get('demo-university/login')).status,
    ],
    [false, 404, 404],
  );

  endpoint.onSearch = () => held;
  const id = await user.startSearch([endpoint.id('named')]);
  const exited = node.stop();
  await until(async () => (await user.get('readyz')).status === 503);
  await t.rejects(user.startSearch(endpoint.ids), /503.*shutting down/);
  held.open();
  t.same([(await user.results(id))[0].records.length, await exited], [3, 0]);
  t.ok(
    node.output
      .trim()
      .split('\n')
      .every((line) => JSON.parse(line).level),
    'every line of the log is JSON',
  );
});

t.test('kill -9 loses nothing that was acknowledged', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await prepareService({ endpoints: [endpoint] });
  const node = await serve(t, service);
  const user = await service.login('owl');
  const [kept, revoked] = [await user.script(['read']), await user.script()];
  await user.post('api/saved', { json: { searchId: (await user.search(endpoint.ids)).id } });
  await user.delete(`api/tokens/${revoked.tokenId}`);
  await node.stop('SIGKILL');
  await serve(t, service);
  t.same(
    [
      (await kept.get('api/saved')).json.length,
      (await revoked.get('rest/user')).status,
      (await user.user()).userID,
    ],
    [1, 401, 'owl@a.example'],
  );
});

t.test("import-config keeps the Java backend's issuer exactly, and lists the rest", async (t) => {
  const file = join(temporaryFolder(), 'aggregator.yml');
  const java = readFileSync(new URL('java-backend.yml', import.meta.url), 'utf8');
  writeFileSync(file, `\ufeff${java.replaceAll('\n', '\r\n')}`);
  const { code, stdout, stderr } = await cli(['import-config', file]);
  t.equal(code, 0);
  t.match(parseConfig(stdout, 'config.yaml', { PROXY_SECRET: 'x'.repeat(16) }), {
    publicUrl: /^https:\/\/Search.example.org$/,
    listen: { port: 8080 },
    registry: { url: 'https://registry.example.org/' },
    scan: { intervalMinutes: 2880, timeoutSeconds: 90 },
    search: { timeoutSeconds: 20, maxConcurrentRequests: 2 },
    endpoints: [
      { overrideOnly: true, maxConcurrentRequests: 1 },
      { overrideOnly: false, institution: 'Beispielinstitut', institutionNames: { de: 'Beispielinstitut' } },
      { enabled: false },
    ],
    login: {
      userIDAttributes: ['subject-id'],
      shibboleth: { handlerUrl: /^https:\/\/search.example.org\/Shibboleth.sso$/ },
    },
    frontend: { matomo: { siteId: 3, domains: [/^\*.example.org$/] } },
    usageLog: { enabled: true, queries: true },
    weblicht: { languages: { length: 2 } },
  });
  for (const left of [
    'fcs-aggregator keys import /srv/keys/private.pem --config FILE',
    'timeouts are for silence',
    'aggregator.novelty: there is no such setting',
  ])
    t.match(stderr, left);
});
