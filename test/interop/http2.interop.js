import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { until } from '../support/basics.js';
import { gate, oneHit, startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';
import { startApacheBefore, startNginxBefore } from './peers/web-servers.js';

const resources = Array.from({ length: 40 }, (_, index) => ({
  pid: `r${index}`,
  restriction: index % 2 ? 'authOnly' : undefined,
}));
const SERVERS = {
  nginx: { start: startNginxBefore, goesAwayOften: 'keepalive_requests 5;' },
  Apache: { start: startApacheBefore, goesAwayOften: 'MaxConnectionsPerChild 1\nKeepAliveTimeout 1ms' },
};

async function setUp(t, start, directives) {
  const endpoint = await startEndpoint(t, { resources, tls: false });
  const server = await start(t, endpoint.origin, directives);
  const url = `${server.origin}/sru`;
  const user = await (await startService(t, { endpoints: [{ url }] })).login('owl');
  let queries = 0;
  /** What became of the resources, each outcome with its count. */
  async function search() {
    const outcomes = {};
    for (const { exception, records } of await user.search(
      resources.map(({ pid }) => `${url}#${pid}`),
      { query: `word${queries++}` },
    )) {
      const outcome = exception?.klass ?? `${records.length} hits`;
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    }
    return outcomes;
  }
  const connections = () => [
    ...new Set(readFileSync(join(server.folder, 'access.log'), 'utf8').trim().split('\n')),
  ];
  return { endpoint, server, search, connections };
}
const ALL = { '3 hits': 40 };

for (const [name, { start, goesAwayOften }] of Object.entries(SERVERS)) {
  t.test(`${name} is searched over one connection, with four requests at a time`, async (t) => {
    const { endpoint, search, connections } = await setUp(
      t,
      start,
      name === 'Apache' ? 'KeepAliveTimeout 60' : '',
    );
    let [atOnce, most] = [0, 0];
    endpoint.onSearch = async () => {
      most = Math.max(most, ++atOnce);
      await sleep(20);
      atOnce--;
    };
    t.strictSame(await search(), ALL);
    t.match(connections(), { length: 1, 0: 'HTTP/2.0' });
    t.ok(most <= 4, `${most} at once`);
  });

  t.test(`${name} loses no compressed reply when it closes the connection after it`, async (t) => {
    const { endpoint, search } = await setUp(t, start, goesAwayOften);
    for (const bytes of [50_000, 1_500_000]) {
      const reply = gzipSync(`${oneHit('<h:Hit>a</h:Hit>')}<!--${randomBytes(bytes).toString('hex')}-->`);
      endpoint.onSearch = (_, response) => (response.setHeader('content-encoding', 'gzip'), reply);
      t.strictSame(await search(), { '1 hits': 40 });
    }
  });

  t.test(`${name}: requests that hang hold up no other endpoint on the host`, async (t) => {
    const held = gate();
    const endpoint = await startEndpoint(t, {
      resources: resources.slice(0, 4),
      tls: false,
      onSearch: ({ parameters }) => (parameters.query === 'slow' ? held : undefined),
    });
    const { origin } = await start(t, endpoint.origin);
    const urls = [0, 1, 2, 3, 4].map((index) => `${origin}/sru?site=${index}`);
    const client = (await startService(t, { endpoints: urls.map((url) => ({ url })) })).client();
    const idsAt = (url) => resources.slice(0, 4).map(({ pid }) => `${url}#${pid}`);
    await client.startSearch(urls.slice(1).flatMap(idsAt), { query: 'slow' });
    await until(() => endpoint.searches.length === 16);
    t.match(await client.search([`${urls[0]}#r0`]), [{ records: { length: 3 } }]);
    held.open();
  });

  t.test(
    `${name} loses nothing by a GOAWAY or a reload, and only what is in flight by a restart`,
    async (t) => {
      const often = await setUp(t, start, goesAwayOften);
      t.strictSame([await often.search(), await often.search()], [ALL, ALL]);
      t.ok(often.connections().filter((line) => line.startsWith('HTTP/2')).length > 1);

      const { endpoint, server, search, connections } = await setUp(t, start);
      async function searchDuring(event) {
        const held = gate();
        const tenth = endpoint.searches.length + 10;
        endpoint.onSearch = () => (endpoint.searches.length > tenth ? held : undefined);
        const searching = search();
        await until(() => endpoint.searches.length === tenth + 4);
        await event();
        held.open();
        return searching;
      }
      t.strictSame(await searchDuring(() => sleep(500, server.reload())), ALL, 'reload');
      const outcomes = await searchDuring(server.restart);
      t.ok(outcomes['3 hits'] >= 10, JSON.stringify(outcomes));
      t.same(
        Object.keys(outcomes).filter(
          (outcome) => !/^(3 hits|unreachable|connection-closed|timeout|skipped)$/.test(outcome),
        ),
        [],
      );
      await until(async () => (await search())['3 hits'] === 40, 40);
      t.match(connections().at(-1), 'HTTP/2.0', 'and HTTP/2 is used again');
    },
  );
}
