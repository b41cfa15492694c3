// The least that any aggregator must do: fetch the replies, discard them, and sign for the restricted ones.
import { createPrivateKey, sign } from 'node:crypto';
import { Agent, request } from 'undici';
import { keyPair } from '../test/support/basics.js';
import { RESOURCES, SLOTS } from './workload.js';

const key = createPrivateKey((await keyPair('signing')).key);
const dispatcher = new Agent({
  connections: SLOTS,
  keepAliveTimeout: 30_000,
  connect: { ca: (await keyPair('tls')).cert },
});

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

process.on('message', async ({ urls, searches }) => {
  const before = process.cpuUsage();
  for (let search = 0; search < searches; search++) {
    await Promise.all(
      urls.flatMap((url) => RESOURCES.map((resource) => fetchOne(url, resource, `floor${search}`))),
    );
  }
  const { user, system } = process.cpuUsage(before);
  process.send((user + system) / 1000 / searches);
});
process.on('disconnect', () => process.exit());
process.send('ready');
