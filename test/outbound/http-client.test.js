import { fstatSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import t from 'tap';
import { siteOf } from '#src/config/site.js';
import { isPublicAddress } from '#src/outbound/addresses.js';
import { HttpClient } from '#src/outbound/http-client.js';
import { clientNetwork } from '#src/fairness/client-network.js';
import { keyPair, temporaryFolder, until } from '../support/basics.js';
import { gate, startServer } from '../support/endpoint.js';

const client = await HttpClient.create({ certificateAuthorities: [], allowPrivateAddresses: false });
t.teardown(() => client.close());
const send = (url, more) =>
  client.send({ url, configured: true, maxBytes: 10_000_000, timeoutMs: 10_000, ...more });
const plainServer = (t, answer) => startServer(t, answer, { tls: false });

t.test('every compression is undone, also for large replies side by side', async (t) => {
  const text = Array.from({ length: 500_000 }, (_, index) => index).join();
  const bodies = [
    ['gzip', gzipSync(text)],
    ['', gzipSync(text)],
    ['deflate', deflateSync(text)],
    ['deflate', deflateRawSync(text)],
    ['br', brotliCompressSync(text, { params: { 1: 1 } })],
    ['', text],
    ['', text],
  ];
  const { origin } = await plainServer(t, ({ parameters }, response) => {
    const [encoding, body] = bodies[parameters.n];
    response.setHeader('content-encoding', encoding);
    return body;
  });
  const replies = await Promise.all(bodies.map((_, n) => send(`${origin}/?n=${n}`)));
  t.same(
    replies.map(({ body }) => body.toString() === text),
    bodies.map(() => true),
  );
});

t.test('a large reply that stalls holds back no other', async (t) => {
  const large = Buffer.alloc(3_000_000);
  const { origin, requests } = await plainServer(t, ({ url }, response) =>
    url === '/?stalls' ? void response.write(large) : large,
  );
  const stop = new AbortController();
  const stalled = t.rejects(send(`${origin}/?stalls`, { signal: stop.signal }), { name: 'AbortError' });
  await until(() => requests[0]?.socket.writableLength === 0);
  t.equal((await send(`${origin}/?other`)).body.length, large.length);
  stop.abort();
  await stalled;
});

function namelessFiles() {
  return Array.from({ length: 200 }, (_, descriptor) => descriptor).filter((descriptor) => {
    try {
      const stats = fstatSync(descriptor);
      return stats.isFile() && stats.nlink === 0 && stats.size > 1_000_000;
    } catch {
      return false;
    }
  }).length;
}

t.test('the file that holds a large reply goes with it, however it ends', async (t) => {
  const large = Buffer.alloc(3_000_000);
  const { origin } = await plainServer(t, ({ url }, response) => {
    if (url === '/stalls') return void response.write(large);
    if (url === '/moved') response.writeHead(302, { location: '/' });
    return large;
  });
  const stop = new AbortController();
  const stalled = t.rejects(send(`${origin}/stalls`, { signal: stop.signal }), { name: 'AbortError' });
  await until(() => namelessFiles() === 1);
  stop.abort();
  await stalled;
  await t.rejects(send(origin, { maxBytes: 2_000_000 }), { code: 'too-large' });
  t.equal((await send(`${origin}/moved`)).body.length, large.length);
  t.equal(namelessFiles(), 0);
});

t.test('without a temporary folder a large reply is held in memory', async (t) => {
  const large = Buffer.alloc(3_000_000, 'abc');
  const { origin } = await plainServer(t, () => large);
  const usual = tmpdir();
  t.teardown(() => void (process.env.TMPDIR = usual));
  process.env.TMPDIR = join(temporaryFolder(), 'missing');
  t.ok((await send(origin)).body.equals(large));
});

t.test('the retry after a dead connection does not meet the next dead one', async (t) => {
  const authority = join(temporaryFolder(), 'tls.pem');
  writeFileSync(authority, (await keyPair('tls')).cert);
  const trusting = await HttpClient.create({
    certificateAuthorities: [authority],
    allowPrivateAddresses: true,
  });
  t.teardown(() => trusting.close());
  const dead = new Set();
  const held = gate();
  const { origin, requests } = await startServer(t, ({ socket, url }) => {
    if (dead.has(socket)) return void socket.destroy();
    return url === '/held' ? held.then(() => 'late') : 'hello';
  });
  const ask = (path, more) =>
    trusting.send({ url: origin + path, maxBytes: 100, timeoutMs: 10_000, ...more });
  await Promise.all([ask('/'), ask('/'), ask('/')]);
  for (const { socket } of requests) dead.add(socket);

  let attempts = 0;
  let other;
  // While the second token is signed, another request takes the place that the dead connection left.
  const credentials = async () => {
    if (++attempts === 2) other = ask('/held');
    await until(() => !other || requests.some(({ url }) => url === '/held'));
    return {};
  };
  t.equal(String((await ask('/', { credentials })).body), 'hello');
  held.open();
  t.equal(String((await other).body), 'late');
});

t.test('a reply that stays open after its compressed stream has ended is closed', async (t) => {
  const { origin, requests } = await plainServer(t, (_request, response) => {
    response.setHeader('content-encoding', 'gzip').write(Buffer.concat([gzipSync('all'), Buffer.alloc(9)]));
  });
  t.equal(String((await send(origin)).body), 'all');
  t.ok(await until(() => requests[0].socket.destroyed));
});

t.test('only a configured origin may be a private address', async (t) => {
  const inner = await plainServer(t, () => 'secret');
  const outer = await plainServer(
    t,
    (_request, response) => void response.writeHead(302, { location: inner.origin }).end(),
  );
  const refused = { code: 'private-address' };
  await t.rejects(send(inner.origin, { configured: false }), refused);
  await t.rejects(
    send(inner.origin.replace('127.0.0.1', 'localhost'), { configured: false }),
    refused,
    'by name',
  );
  await t.rejects(
    send(inner.origin.replace('127.0.0.1', '[::ffff:7f00:1]'), { configured: false }),
    refused,
    'as IPv6',
  );
  await t.rejects(send(outer.origin), refused, 'after a redirect');
  t.equal(inner.requests.length, 0);
  t.equal(String((await send(inner.origin)).body), 'secret');
});

t.test('addresses are told apart', async (t) => {
  const addresses = [
    '10.0.0.1',
    '172.16.0.1',
    '192.168.0.1',
    '169.254.0.1',
    '100.64.0.1',
    '0.0.0.0',
    '::1',
    'fd00::1',
    'fe80::1',
    '64:ff9b::a00:1',
    '8.8.8.8',
    '2a00::1',
  ];
  t.same(addresses.filter(isPublicAddress), ['8.8.8.8', '2a00::1']);
  t.equal(clientNetwork('2a00:1:2:3::4'), clientNetwork('2a00:1:2:3:ffff::'));
  t.equal(clientNetwork('::ffff:8.8.8.8'), '8.8.8.8');
});

t.test('certificate checks cannot be switched off', async (t) => {
  const { origin, requests } = await startServer(t, () => 'hello');
  process.env.NODE_TLS_REJECT_UNAUTHORIZED = '0';
  await t.rejects(send(origin), { code: 'certificate' });
  delete process.env.NODE_TLS_REJECT_UNAUTHORIZED;
  t.equal(requests.length, 0);
});

t.test('a redirect parameter leads only to this site', async (t) => {
  const site = siteOf('https://search.example.org/fcs');
  for (const target of ['/fcs/a?b=1#c', 'https://search.example.org/fcs/a?b=1#c', 'a?b=1#c'])
    t.equal(site.localTarget(target), '/fcs/a?b=1#c');
  const elsewhere = [
    'https://evil.example/fcs/',
    '//evil.example/fcs/',
    '/\\evil.example',
    '/\t/evil.example',
    'javascript:x',
    '/fcs/../other',
    '/fcs2',
    'http://[',
  ];
  for (const target of elsewhere) t.equal(site.localTarget(target), '/fcs/', target);
  t.equal(siteOf('https://search.example.org').localTarget('/.//evil.example'), '/');
});
