// Endpoints that send too much, in a process of their own.
import { once } from 'node:events';
import { createServer } from 'node:https';
import { keyPair } from '../test/support/basics.js';
import { explain, oneHit } from '../test/support/endpoint.js';
import { ECHOING_REPLY, manyHits, manyResources } from '../test/support/hostile.js';

const KINDS = {
  echoing: [4, ECHOING_REPLY],
  large: [100, manyHits(250)],
  flooding: [10, manyHits(5000)],
  listing: [26_000, oneHit('word')],
  plain: [400, oneHit('word')],
};
const tls = await keyPair('tls');

async function listen([kind, [count, reply]]) {
  const description = explain(manyResources(count));
  const server = createServer({ ...tls, keepAliveTimeout: 120_000 }, (request, response) =>
    request
      .resume()
      .on('end', () => response.end(request.url.includes('description=') ? description : reply)),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `https://127.0.0.1:${server.address().port}/sru`;
  return [kind, { url, ids: manyResources(Math.min(count, 400)).map(({ pid }) => `${url}#${pid}`) }];
}

process.on('disconnect', () => process.exit());
process.send(Object.fromEntries(await Promise.all(Object.entries(KINDS).map(listen))));
