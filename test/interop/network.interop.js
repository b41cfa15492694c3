import dns from 'node:dns';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { Connector } from '#src/outbound/connector.js';
import { loopName } from '#src/outbound/loop.js';
import { freePort, must, start, temporaryFolder, until } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';
import { startNginx, startNginxBefore } from './peers/web-servers.js';

t.test('a host whose IPv6 is unusable is reached although the first packet is lost', async (t) => {
  const port = await freePort();
  const script = `net.createServer().listen({ host: '127.0.0.1', port: ${port}, backlog: 1 }, () => console.log('ready'))`;
  const server = start(t, process.execPath, ['-e', script]);
  t.teardown(() => server.stop('SIGKILL'));
  await until(() => server.output.includes('ready'));
  // The kernel drops further packets while a stopped server's queue is full.
  process.kill(server.pid, 'SIGSTOP');
  const sockets = [1, 2, 3, 4].map(() => connect(port, '127.0.0.1').on('error', () => undefined));
  t.teardown(() => sockets.forEach((socket) => socket.destroy()));
  await sleep(300);
  const addresses = [
    { address: '127.0.0.1', family: 4 },
    { address: '::1', family: 6 },
  ];
  t.capture(dns, 'lookup', (_host, _options, done) => done(null, addresses));

  await t.rejects(
    once(connect({ host: 'dual.example', port, autoSelectFamily: true }), 'connect'),
    'Node by itself gives up',
  );
  const opening = new Connector({ tls: {} }).open(new URL(`http://dual.example:${port}`), ['http/1.1']);
  await sleep(600);
  process.kill(server.pid, 'SIGCONT');
  sockets.push(await opening);
  t.equal(sockets.at(-1).remoteAddress, '127.0.0.1');
});

t.test('nginx compresses its replies to us', async (t) => {
  const endpoint = await startEndpoint(t, { tls: false, total: 10 });
  const nginx = await startNginx(
    t,
    ({
      port,
      folder,
    }) => `log_format ratio '$gzip_ratio'; server { listen 127.0.0.1:${port}; access_log ${folder}/log ratio;
      gzip on; gzip_types *; location / { proxy_pass ${endpoint.origin}; } }`,
  );
  const url = `http://127.0.0.1:${nginx.port}/sru`;
  const service = await startService(t, { endpoints: [{ url }] });
  t.match(await service.client().search([`${url}#open`]), [{ records: { length: 10 } }]);
  t.match(
    await until(() => /^.+\n.+\n/.exec(readFileSync(join(nginx.folder, 'log'), 'utf8'))?.[0]),
    /^[\d.]+\n[\d.]+\n$/,
  );
});

t.test('a loop is recognised by CDN-Loop, and by the Via header of older aggregators', async (t) => {
  const endpoint = await startEndpoint(t, { tls: false });
  const service = await startService(t, {
    endpoints: [{ url: `${(await startNginxBefore(t, endpoint.origin)).origin}/sru` }],
  });
  const [own, older] = [service.url, 'https://older.example/'].map(loopName);
  const ask = async (headers) =>
    (await service.client().get('sru?query=a&x-fcs-context=open', { headers })).text;
  for (const headers of [{ 'cdn-loop': `cdn.example, ${own}` }, { via: `1.1 ${own}, 1.1 squid` }])
    t.match(await ask(headers), 'would loop');
  t.match(await ask({ via: `1.1 ${older}, 1.1 squid` }), 'open hit 1');
  t.match(endpoint.last('open').headers, { via: `1.1 ${older}, 1.1 ${own}`, 'cdn-loop': own });
});

t.test('a chain without its intermediate certificate is named, and both remedies work', async (t) => {
  const cwd = temporaryFolder();
  const read = (name) => readFileSync(join(cwd, name), 'utf8');
  for (const [name, signer, extension] of [
    ['root', undefined, 'keyUsage=keyCertSign'],
    ['intermediate', 'root', 'keyUsage=keyCertSign'],
    ['leaf', 'intermediate', 'subjectAltName=IP:127.0.0.1'],
  ]) {
    const signing = signer ? `-CA ${signer}.pem -CAkey ${signer}.key ` : '';
    const args = `req -x509 -newkey rsa:2048 -nodes -days ${name === 'intermediate' ? 5 : 400} -subj /CN=${name} ${signing}-addext ${extension} -keyout ${name}.key -out ${name}.pem`;
    await must('openssl', args.split(' '), { cwd });
  }
  writeFileSync(join(cwd, 'full.pem'), read('leaf.pem') + read('intermediate.pem'));
  const { origin } = await startEndpoint(t, { tls: false });
  const endpoints = [];
  for (const chain of ['leaf', 'full']) {
    const nginx = await startNginx(
      t,
      ({
        port,
      }) => `server { listen 127.0.0.1:${port} ssl; ssl_certificate ${cwd}/${chain}.pem; ssl_certificate_key ${cwd}/leaf.key;
        location / { proxy_pass ${origin}; } }`,
    );
    endpoints.push({ url: `${nginx.origin}/sru` });
  }
  const service = await startService(t, {
    endpoints,
    network: { certificateAuthorities: [join(cwd, 'root.pem')] },
  });
  const failures = () => service.parts.catalogue.snapshot.endpoints.map(({ scan }) => scan.failure?.message);
  t.match(failures(), [
    /without the intermediate certificate.*full chain.*network.certificateAuthorities/,
    undefined,
  ]);
  t.match(
    (await service.client().get('status')).text,
    `The TLS certificate of <code>${endpoints[1].url}</code> expires on`,
  );
  await service.restart({
    network: { certificateAuthorities: [join(cwd, 'root.pem'), join(cwd, 'intermediate.pem')] },
  });
  t.same(failures(), [undefined, undefined]);
});
