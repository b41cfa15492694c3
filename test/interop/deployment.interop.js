import { readFileSync, writeFileSync, cpSync } from 'node:fs';
import { join, relative } from 'node:path';
import { Agent, fetch } from 'undici';
import t from 'tap';
import { parse } from 'yaml';
import { loginResponse, signElement } from '#src/demo/saml.js';
import { cli, freePort, must, ROOT, run, temporaryFolder, until, untilReady } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { prepareService, principal, serve } from '../support/service.js';
import { shipped, startShippedNginx } from './peers/shipped.js';
import { startNginx } from './peers/web-servers.js';

t.test('config/nginx.conf', async (t) => {
  const endpoint = await startEndpoint(t);
  const port = await freePort();
  const service = await prepareService({
    endpoints: [endpoint],
    trustedProxies: ['127.0.0.1'],
    limits: { searchesPerMinute: 2 },
  });
  const publicPort = service.settings.listen.port;
  const nodeAt = (host) => {
    service.configure({ listen: { host, port } });
    return serve(t, { file: service.file, url: `http://${host}:${port}/` });
  };
  const node = await nodeAt('127.0.0.2');
  const nginx = await startShippedNginx(t, publicPort, ['127.0.0.2'], port);
  await untilReady(service.url);

  await t.test('a login from a query of 400 Cyrillic letters leads back to it', async (t) => {
    const user = service.client();
    const redirect = `/search?query=${encodeURIComponent('ж'.repeat(400))}`;
    const [provider] = service.providers;
    const login = await user.beginLogin(provider, { redirect });
    const response = signElement(
      loginResponse(provider, login.request, principal('owl')),
      'Response',
      provider.key,
    );
    const { location } = await user.finishLogin(login, response);
    t.equal(new URL(location, service.url).href, new URL(redirect, service.url).href);
    t.equal((await user.get(location)).status, 200);
  });

  await t.test("behind the host's own proxy, each anonymous user has a limit of their own", async (t) => {
    const outer = await startNginx(
      t,
      ({ port }) => `server { listen 127.0.0.1:${port}; location / {
        proxy_pass http://127.0.0.1:${publicPort}; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; } }`,
    );
    const statuses = [];
    for (const localAddress of ['127.0.0.8', '127.0.0.8', '127.0.0.8', '127.0.0.9']) {
      const dispatcher = new Agent({ localAddress });
      const { status } = await fetch(`http://127.0.0.1:${outer.port}/rest/search`, {
        dispatcher,
        method: 'POST',
        headers: { 'x-forwarded-for': `192.0.2.${statuses.length}` },
        body: new URLSearchParams({ query: 'word', 'resourceIds[]': endpoint.id('open') }),
      });
      statuses.push(status);
      await dispatcher.destroy();
    }
    t.same(statuses, [201, 201, 429, 201], 'and a made-up address does not escape it');
  });

  await t.test('a node that comes back at another address is found', async (t) => {
    await node.stop();
    t.equal((await service.client().get('readyz')).status, 502);
    await nodeAt('127.0.0.3');
    nginx.dns.addresses = ['127.0.0.3'];
    await until(async () => (await service.client().get('readyz')).status === 200);
  });
});

t.test("the Compose cluster's nodes see the metadata that lies beside their configuration", async (t) => {
  const { services } = parse(readFileSync(join(ROOT, 'docker-compose.yml'), 'utf8'));
  const { environment, volumes } = services.node1;
  const [host, clone, container] = [await prepareService(), temporaryFolder(), temporaryFolder()];
  cpSync(join(host.folder, 'providers.xml'), join(clone, 'config/providers.xml'));
  writeFileSync(
    join(clone, 'config/cluster.yaml'),
    `${shipped('cluster.yaml')}login: ${JSON.stringify(host.settings.login)}\n`,
  );
  for (const [source, target] of volumes
    .filter((volume) => volume.startsWith('./'))
    .map((volume) => volume.split(':')))
    cpSync(join(clone, source), join(container, target), { recursive: true });
  const env = {
    DATABASE_URL: environment.DATABASE_URL,
    KEYS_DIRECTORY: join(container, 'keys'),
    LISTEN_HOST: '127.0.0.1',
  };
  t.match(await cli(['check-config', '--config', join(container, environment.FCS_CONFIG)], { env }), {
    code: 0,
    stdout: /is valid/,
  });
});

for (const [name, command] of [
  ['fcs-aggregator', 'serve'],
  ['fcs-guard', 'guard'],
])
  t.test(`systemd accepts the unit ${name}, and rates it as hardened`, async (t) => {
    const unit = join(ROOT, `config/${name}.service`);
    const { code, stdout, stderr } = await run('systemd-analyze', ['verify', unit]);
    t.same([code, (stdout + stderr).split('\n').filter((line) => line.includes(name))], [0, []]);
    t.match(
      await must('systemd-analyze', ['security', '--offline=true', '--threshold=20', unit]),
      /Overall exposure level.*OK/,
    );
    const [, main] = new RegExp(`node_modules/fcs-aggregator/(\\S+) ${command}`).exec(
      readFileSync(unit, 'utf8'),
    );
    t.equal(
      relative('.', main),
      JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).bin['fcs-aggregator'],
    );
  });
