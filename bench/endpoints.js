// The endpoints, in a process of their own. Arguments: how many, how many of them are faulty, and
// `http/1.1` or `h2` to give each a loopback address of its own and that protocol.
import { once } from 'node:events';
import { createSecureServer } from 'node:http2';
import { createServer } from 'node:https';
import { explain, hitsView, record, records } from '../test/support/endpoint.js';
import { FAULTS } from '../test/support/faults.js';
import { addressOf, RESOURCES, tlsFor } from './workload.js';

const WORDS =
  'the old harbour was quiet when a small grey boat came in with news of winter storms and naïve sailors who never read their charts'.split(
    ' ',
  );
const [count, faulty] = process.argv.slice(2).map(Number);
const faults = Object.values(FAULTS);
const protocol = process.argv[4];
const sockets = new Set();
const description = explain(RESOURCES);
let delay = 0;
let total = 1000;
let faultsServed = 0;
let handshakes = 0;
let resumed = 0;
let mostAtOnce = 0;

/** Hits of 25 words. One word is the token's subject, so that a result shows for whom it was fetched. */
function reply({ query, 'x-fcs-context': pid, startRecord, maximumRecords }, subject) {
  const length = Math.min(maximumRecords, total - startRecord + 1);
  const hits = Array.from({ length }, (_, offset) => {
    const index = startRecord - 1 + offset;
    const words = [...WORDS.slice(index % 10), ...WORDS.slice(0, index % 10)];
    const text = `${words.slice(0, 12).join(' ')} <h:Hit>${query}</h:Hit> ${subject || words[12]} ${words.slice(13, 24).join(' ')}`;
    return record(hitsView(text), `pid="${pid}" ref="https://corpus.example.org/sentence/${1000 + index}"`);
  });
  return records(hits, total);
}

async function listen(_, index) {
  const address = protocol ? addressOf(index) : '127.0.0.1';
  const options = { ...(await tlsFor(address)), keepAliveTimeout: 120_000, allowHTTP1: true };
  let atOnce = 0;
  const server = (protocol === 'h2' ? createSecureServer : createServer)(options, (request, response) => {
    const parameters = Object.fromEntries(new URL(request.url, 'https://x').searchParams);
    if (!parameters.query) return response.end(description);
    if (index < faulty) {
      const body = faults[faultsServed++ % faults.length].answer(request, response);
      return body && response.end(body);
    }
    const claims = request.headers.authentication?.split('.')[1];
    const body = reply(parameters, claims && JSON.parse(Buffer.from(claims, 'base64url')).sub);
    mostAtOnce = Math.max(mostAtOnce, ++atOnce);
    const send = () => {
      atOnce--;
      response.setHeader('content-type', 'application/xml; charset=utf-8');
      response.end(body);
    };
    if (delay > 0) setTimeout(send, delay);
    else send();
  });
  server.on('secureConnection', (socket) => {
    handshakes++;
    resumed += Number(socket.isSessionReused());
  });
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await once(server.listen(0, address), 'listening');
  return `https://${address}:${server.address().port}/sru`;
}

process.on('message', (message) => {
  ({ delay = delay, total = total } = message);
  if (message.closeConnections) for (const socket of sockets) socket.destroy();
  process.send({ handshakes, resumed, mostAtOnce });
});
process.on('disconnect', () => process.exit());
process.send(await Promise.all(Array.from({ length: count }, listen)));
