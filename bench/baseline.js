// The least that any aggregator must do: fetch the replies, discard them, and sign for the restricted ones.
import { createPrivateKey, sign } from 'node:crypto';
import { once } from 'node:events';
import tls from 'node:tls';
import { Agent, request } from 'undici';
import { keyPair } from '../test/support/basics.js';
import { authoritiesOf, RESOURCES, SLOTS } from './workload.js';

const key = createPrivateKey((await keyPair('signing')).key);
const tickets = new Map();
let secureContext;

/** All connections share one secure context, and resume their origin's session. */
function connect({ host, hostname, port }, done) {
  const socket = tls.connect({ host: hostname, port, secureContext, session: tickets.get(host) });
  socket.on('session', (ticket) => tickets.set(host, ticket));
  once(socket, 'secureConnect').then(() => done(null, socket.setNoDelay(true)), done);
}
const dispatcher = new Agent({ connections: SLOTS, keepAliveTimeout: 30_000, connect });

async function fetchOne(url, { pid, restriction }, query) {
  if (restriction) sign('sha256', Buffer.from(url + pid + query), key);
  const { body } = await request(
    `${url}?query=${query}&startRecord=1&maximumRecords=10&x-fcs-context=${encodeURIComponent(pid)}`,
    {
      dispatcher,
    },
  );
  await body.dump();
}

// Makes that many searches, and answers with all the CPU time that this process has used.
process.on('message', async ({ urls, searches }) => {
  secureContext ??= tls.createSecureContext({ ca: await authoritiesOf(urls) });
  for (let search = 0; search < searches; search++) {
    await Promise.all(
      urls.flatMap((url) => RESOURCES.map((resource) => fetchOne(url, resource, `baseline${search}`))),
    );
  }
  const { user, system } = process.cpuUsage();
  process.send((user + system) / 1000);
});
process.on('disconnect', () => process.exit());
process.send('ready');
