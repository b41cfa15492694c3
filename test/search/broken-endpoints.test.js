import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { keyPair } from '../support/basics.js';
import { parseEvents } from '../support/client.js';
import { hitsView, record, records, startEndpoint } from '../support/endpoint.js';
import { FAULTS } from '../support/faults.js';
import { prepareService, serve } from '../support/service.js';

/** Node 24 takes about 60 MB more than Node 20 for the same work.  */
const PEAK_MEGABYTES = process.version.startsWith('v20.') ? 400 : 480;

async function serveMeasured(t, service) {
  const probe = join(service.folder, 'peak.mjs');
  // Threads load the probe too, and the one that reads the metadata exits before any search.
  writeFileSync(
    probe,
    `import { isMainThread } from 'node:worker_threads';
    if (isMainThread) process.on('exit', () => console.log('peak', process.resourceUsage().maxRSS));`,
  );
  const node = await serve(t, service, { env: { NODE_OPTIONS: `--import=${pathToFileURL(probe)}` } });
  return async (limit = PEAK_MEGABYTES) => {
    t.equal(await node.stop(), 0);
    const megabytes = Math.round(/peak (\d+)/.exec(node.output)[1] / 1024);
    t.ok(megabytes < limit, `the peak was ${megabytes} MB`);
  };
}

t.test('each broken endpoint costs its own result, names its cause, and memory stays bounded', async (t) => {
  const resources = ['a', 'b', 'c', 'd'].map((pid) => ({ pid, restriction: 'authOnly' }));
  const broken = await Promise.all(
    Object.values(FAULTS).map(({ answer }) => startEndpoint(t, { resources, onSearch: answer })),
  );
  const [good, impostor] = await Promise.all([
    startEndpoint(t, { resources }),
    startEndpoint(t, { resources }),
  ]);
  const endpoints = [good, impostor, ...broken];
  const service = await prepareService({ endpoints, search: { timeoutSeconds: 15 } });
  const stopAndCheckPeak = await serveMeasured(t, service);
  impostor.server.setSecureContext(await keyPair('untrusted'));
  impostor.server.closeAllConnections();

  const results = await (await service.login('owl')).search(endpoints.flatMap(({ ids }) => ids));
  const of = ({ url }) => results.filter(({ endpointUrl }) => endpointUrl === url);
  t.same(
    of(good).map(({ records }) => records.length),
    [3, 3, 3, 3],
  );
  t.match(of(impostor)[0].exception.message, 'certificate cannot be verified');
  t.equal(impostor.searches.length, 0, 'no token went there');
  for (const [index, [name, { cause }]] of Object.entries(FAULTS).entries()) {
    const messages = of(broken[index]).map(({ exception }) => exception?.message);
    t.ok(
      messages.every(Boolean) && messages.some((message) => cause.test(message)),
      `${name}: ${messages[0]}`,
    );
  }
  await stopAndCheckPeak();
});

t.test('endless replies of many endpoints do not add up', async (t) => {
  const resources = ['a', 'b'].map((pid) => ({ pid }));
  const endpoints = await Promise.all(
    Array.from({ length: 10 }, () => startEndpoint(t, { resources, onSearch: FAULTS.endless.answer })),
  );
  const service = await prepareService({ endpoints });
  const stopAndCheckPeak = await serveMeasured(t, service);
  const results = await service.client().search(endpoints.flatMap(({ ids }) => ids));
  t.same(new Set(results.map(({ exception }) => exception.klass)), new Set(['too-large']));
  await stopAndCheckPeak();
});

t.test('readers who stall on the stream of a large search take little memory', async (t) => {
  const reply = records(Array(250).fill(record(hitsView(`<h:Hit>word</h:Hit>${' and „more“'.repeat(100)}`))));
  const resources = Array.from({ length: 60 }, (_, index) => ({ pid: `r${index}` }));
  const endpoint = await startEndpoint(t, { resources, onSearch: () => reply });
  const service = await prepareService({ endpoints: [endpoint] });
  const stopAndCheckPeak = await serveMeasured(t, service);
  const client = service.client();
  const { id } = await client.search(endpoint.ids);
  const streams = [];
  while (streams.length < 6)
    streams.push((await once(get(`${service.url}rest/search/${id}/events`), 'response'))[0]);
  const events = parseEvents(await text(streams.pop()));
  t.same([events.length, events.at(-1).event], [61, 'done'], 'while another reads it whole');
  for (const stream of streams) stream.destroy();
  await stopAndCheckPeak(600);
});
