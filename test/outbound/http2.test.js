import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { constants, createSecureServer, createServer as createPlainServer } from 'node:http2';
import { createServer as createHttpsServer } from 'node:https';
import { join } from 'node:path';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { createServer as createTlsServer } from 'node:tls';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { HttpClient } from '#src/outbound/http-client.js';
import { Http2Connection } from '#src/outbound/http2-connection.js';
import { ReplyReader } from '#src/outbound/reply-reader.js';
import { keyPair, temporaryFolder, until } from '../support/basics.js';
import { gate } from '../support/endpoint.js';

const tls = await keyPair('tls');
const authority = join(temporaryFolder(), 'tls.pem');
writeFileSync(authority, tls.cert);

/** A new client, and a server whose `answer` handles HTTP/2. Over HTTP/1.1 it always says "old". */
async function setUp(t, answer, { http2 = true, server, ...options } = {}) {
  const sockets = [];
  server ??= createSecureServer({ ...tls, allowHTTP1: true, ...options }, (request, response) =>
    request.httpVersion === '2.0' ? answer(request, response) : response.end('old'),
  );
  server.on('secureConnection', (socket) => sockets.push({ resumed: socket.isSessionReused() }));
  const raw = [];
  server.on('connection', (socket) => raw.push(socket));
  const closeAll = () => raw.splice(0).forEach((socket) => socket.destroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const log = [];
  const client = await HttpClient.create(
    { certificateAuthorities: [authority], http2 },
    { info: ({ reason }) => log.push(reason) },
  );
  t.teardown(() => (closeAll(), server.close(), client.close()));
  const url = `https://127.0.0.1:${server.address().port}/`;
  const send = (more) =>
    client.send({ url, configured: true, maxBytes: 20_000_000, timeoutMs: 20_000, ...more }).then(
      ({ body }) => body.toString(),
      ({ code, name }) => (name === 'AbortError' ? name : code),
    );
  const sendAll = (count) => Promise.all(Array.from({ length: count }, () => send()));
  return { url, send, sendAll, sockets, closeAll, log };
}
const sayNew = (_, response) => response.end('new');

t.test('one connection carries all requests, unless HTTP/2 is turned off', async (t) => {
  const on = await setUp(t, sayNew);
  t.same(
    [await on.sendAll(3), await on.sendAll(2), on.sockets.length],
    [['new', 'new', 'new'], ['new', 'new'], 1],
  );
  t.equal(await (await setUp(t, sayNew, { http2: false })).send(), 'old');
});

t.test('no request waits for a stream', async (t) => {
  const narrow = await setUp(t, sayNew, { settings: { maxConcurrentStreams: 1 } });
  t.same([await narrow.sendAll(2), narrow.log], [['old', 'old'], ['its limit of streams is 1']]);
  const held = gate();
  let asked = 0;
  const { sendAll, sockets } = await setUp(
    t,
    async (_, response) => (asked++, await held, response.end('new')),
  );
  const replies = sendAll(14);
  await until(() => asked === 14);
  held.open();
  t.same([[...new Set(await replies)], sockets.length], [['new'], 3]);
});

t.test('one slow query on a new connection does not turn HTTP/2 off, and two do', async (t) => {
  let hanging = 0;
  const { send } = await setUp(t, (request, response) =>
    request.method === 'POST' ? hanging++ : response.end('new'),
  );
  await send();
  const hang = async () => {
    const before = hanging;
    while (hanging === before) t.equal(await send({ form: 'slow', timeoutMs: 500 }), 'timeout');
  };
  await hang();
  await hang();
  t.equal(await send(), 'new');
  for (let count = 0; count < 3; count++) await hang();
  t.equal(await send(), 'old');
});

t.test('forms, large and compressed replies, limits and aborts work as over HTTP/1.1', async (t) => {
  const large = Array.from({ length: 1_000_000 }, (_, index) => index).join();
  const closed = [];
  const { send, sockets } = await setUp(t, async (request, response) => {
    const form = await text(request);
    if (form === 'hang') return closed.push(once(request.stream, 'close'));
    response.end({ large, gzip: gzipSync(large) }[form] ?? `${form} ${request.headers.authentication}`);
  });
  t.equal(await send({ form: 'ä', credentials: async () => ({ Authentication: 'a' }) }), 'ä a');
  for (const form of ['large', 'gzip'])
    t.same([(await send({ form })) === large, await send({ form, maxBytes: 100_000 })], [true, 'too-large']);
  const stop = new AbortController();
  const hanging = send({ form: 'hang', signal: stop.signal });
  await until(() => closed.length);
  stop.abort();
  t.same(
    [await hanging, await closed[0], await send({ form: 'b' }), sockets.length],
    ['AbortError', [], 'b undefined', 1],
  );
  t.same(
    [await send({ form: 'hang', timeoutMs: 50 }), await send({ form: 'c' }), sockets.length],
    ['timeout', 'c undefined', 2],
    'a timeout replaces the connection',
  );
});

t.test('requests in flight outlive a GOAWAY, and later ones get a new connection', async (t) => {
  const held = gate();
  const streams = [];
  const { send, sendAll, sockets } = await setUp(t, async (request, response) => {
    if (streams.push(request.stream) <= 2) await held;
    response.end('new');
  });
  const inFlight = sendAll(2);
  await until(() => streams.length === 2);
  streams[0].session.goaway();
  t.equal(await send(), 'new');
  held.open();
  t.same([await inFlight, streams.length, sockets.length], [['new', 'new'], 3, 2]);
});

t.test('a server that misbehaves is asked over HTTP/1.1, at once and from then on', async (t) => {
  const reset =
    (code) =>
    ({ stream }) =>
      stream.close(code);
  const faults = {
    'requires HTTP/1.1': reset(constants.NGHTTP2_HTTP_1_1_REQUIRED),
    'protocol error': reset(constants.NGHTTP2_PROTOCOL_ERROR),
    'ends without a reply': reset(constants.NGHTTP2_NO_ERROR),
    misdirected: (_, response) => response.writeHead(421).end(),
    'closes the connection': ({ stream }) => stream.session.destroy(),
    'GOAWAY with an error': ({ stream }) => stream.session.goaway(constants.NGHTTP2_ENHANCE_YOUR_CALM),
    'wrong length': (_, response) => response.writeHead(200, { 'content-length': 99 }).end('new'),
    'reset in mid-reply': ({ stream }, response) => response.write('ne', () => stream.destroy(new Error())),
  };
  for (const [name, fault] of Object.entries(faults)) {
    let asked = 0;
    const { send } = await setUp(t, (...exchange) => (asked++, fault(...exchange)));
    t.same([await send(), await send(), asked], ['old', 'old', 1], name);
  }
  t.equal(await (await setUp(t, reset(constants.NGHTTP2_REFUSED_STREAM))).send(), 'old', 'always refuses');

  for (const greeting of ['', 'HTTP/1.1 400 Bad Request\r\n\r\n']) {
    const server = createTlsServer({ ...tls, ALPNProtocols: ['h2', 'http/1.1'] }, (socket) => {
      socket.on('error', () => undefined);
      if (socket.alpnProtocol === 'h2') socket.resume().write(greeting);
      else socket.once('data', () => socket.end('HTTP/1.1 200 OK\r\ncontent-length: 3\r\n\r\nold'));
    });
    t.equal(
      await (await setUp(t, undefined, { server })).send(),
      'old',
      'offers HTTP/2 and does not speak it',
    );
  }
});

t.test('a reply whose connection breaks is never taken for a whole one', async (t) => {
  const { send, closeAll } = await setUp(t, (_, response) => response.write('ne'));
  t.equal(await send({ sink: () => closeAll() }), 'cut-short');
});

t.test('a compressed reply is whole though its server closes the connection after it', async (t) => {
  const large = randomBytes(50_000).toString('hex');
  const server = createHttpsServer(tls, ({ socket }, response) =>
    response.end(gzipSync(large), () => socket.end()),
  );
  const { send } = await setUp(t, undefined, { server });
  const replies = [];
  while (replies.length < 10) replies.push(await send());
  t.same(
    replies.filter((reply) => reply !== large),
    [],
  );
});

t.test('a new connection resumes the TLS session, and finding out the protocol wastes none', async (t) => {
  for (const server of [undefined, createHttpsServer(tls, sayNew)]) {
    const { send, sockets, closeAll } = await setUp(t, sayNew, { server });
    await send();
    await send();
    closeAll();
    await send();
    t.same(sockets, [{ resumed: false }, { resumed: true }]);
  }
});

t.test(':authority is what Host would hold', async (t) => {
  const server = createPlainServer(({ headers }, response) => response.end(headers[':authority']));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  for (const host of ['corpus.example', 'corpus.example:8443', '[2001:db8::1]', '[2001:db8::1]:8443']) {
    // The origin only names the server. The socket leads to ours.
    const socket = connect(server.address().port, '127.0.0.1');
    const connection = new Http2Connection(`https://${host}`, socket, { answered() {} });
    await connection.settled;
    const { body } = await new Promise((resolve, reject) =>
      connection.send(
        { path: '/', method: 'GET', headers: {}, secretHeaders: [] },
        new ReplyReader({ maxBytes: 100 }, resolve, reject),
      ),
    );
    connection.destroy();
    t.equal(body.take().toString(), host);
  }
});

t.test('a server that is too busy to answer on any connection keeps its request', async (t) => {
  const { url, send } = await setUp(t, (_request, response) => response.end('new'));
  const sockets = [];
  let awake = gate();
  awake.open();
  const frozen = createServer((inner) => {
    const outer = connect(new URL(url).port, '127.0.0.1');
    sockets.push(...[inner, outer].map((socket) => socket.on('error', () => undefined)));
    inner.on('data', (chunk) => awake.then(() => outer.write(chunk)));
    outer.pipe(inner);
  });
  await once(frozen.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => (sockets.forEach((socket) => socket.destroy()), frozen.close()));
  const behind = { url: `https://127.0.0.1:${frozen.address().port}/`, timeoutMs: 60_000 };

  await send(behind);
  awake = gate();
  setTimeout(() => awake.open(), 7500);
  t.equal(await send(behind), 'new', 'it was not sent again over HTTP/1.1');
});

t.test('a connection that has gone silent is replaced, and one with a slow reply is not', async (t) => {
  const held = gate();
  const { url, send, sockets } = await setUp(t, async ({ method }, response) => {
    if (method === 'POST') await held;
    response.end('new');
  });
  const pairs = [];
  const firewall = createServer((inner) => {
    const outer = connect(new URL(url).port, '127.0.0.1');
    pairs.push([inner, outer].map((socket) => socket.on('error', () => undefined)));
    inner.pipe(outer).pipe(inner);
  });
  await once(firewall.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => (pairs.flat().forEach((socket) => socket.destroy()), firewall.close()));
  const behind = { url: `https://127.0.0.1:${firewall.address().port}/`, timeoutMs: 60_000 };

  const slow = send({ form: 'slow', timeoutMs: 120_000 });
  t.equal(await send(behind), 'new');
  for (const socket of pairs[0]) socket.unpipe().resume();
  t.same(
    [await send(behind), await send(behind)],
    ['old', 'new'],
    'it is sent again, and the next gets HTTP/2',
  );
  held.open();
  t.same([await slow, sockets.length], ['new', 4]);
});
