// The endpoints, in a process of their own. Arguments: how many, and how many of them are faulty.
import { once } from 'node:events';
import { createServer } from 'node:https';
import { keyPair } from '../test/support/basics.js';
import { explain, hitsView, record, records } from '../test/support/endpoint.js';
import { FAULTS } from '../test/support/faults.js';
import { RESOURCES } from './workload.js';

const WORDS =
  'the old harbour was quiet when a small grey boat came in with news of winter storms and naïve sailors who never read their charts'.split(
    ' ',
  );
const [count, faulty] = process.argv.slice(2).map(Number);
const faults = Object.values(FAULTS);
const tls = await keyPair('tls');
const description = explain(RESOURCES);
let delay = 0;
let total = 1000;
let faultsServed = 0;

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
  const server = createServer({ ...tls, keepAliveTimeout: 120_000 }, (request, response) => {
    const parameters = Object.fromEntries(new URL(request.url, 'https://x').searchParams);
    if (!parameters.query) return response.end(description);
    if (index < faulty) {
      const body = faults[faultsServed++ % faults.length].answer(request, response);
      return body && response.end(body);
    }
    const claims = request.headers.authentication?.split('.')[1];
    const body = reply(parameters, claims && JSON.parse(Buffer.from(claims, 'base64url')).sub);
    const send = () => response.setHeader('content-type', 'application/xml; charset=utf-8').end(body);
    if (delay > 0) setTimeout(send, delay);
    else send();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `https://127.0.0.1:${server.address().port}/sru`;
}

process.on('message', (message) => process.send(({ delay = delay, total = total } = message)));
process.on('disconnect', () => process.exit());
process.send(await Promise.all(Array.from({ length: count }, listen)));
