import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { until } from '../support/basics.js';
import { parseEvents } from '../support/client.js';
import { gate, startEndpoint } from '../support/endpoint.js';
import { newDatabase, prepareService, serve, startService } from '../support/service.js';
import { startPgBouncer } from './peers/pgbouncer.js';
import { startPostgres } from './peers/postgres.js';
import { startRelay } from './peers/relay.js';

const postgres = await startPostgres(t);
const resources = Array.from({ length: 60 }, (_, index) => ({ pid: `r${index}` }));

async function twoNodes(t, settings) {
  const one = await startService(t, settings);
  return [one, await startService(t, { ...settings, keysDirectory: join(one.folder, 'keys') })];
}

/** An endpoint that counts its requests in flight. */
async function startCountingEndpoint(t) {
  const endpoint = await startEndpoint(t, { resources });
  let atOnce = 0;
  endpoint.most = 0;
  endpoint.onSearch = async () => {
    endpoint.most = Math.max(endpoint.most, ++atOnce);
    await (endpoint.held ?? sleep(10));
    atOnce--;
  };
  return endpoint;
}
const hitsIn = (results) => results.reduce((sum, { records }) => sum + records.length, 0);

for (const [way, database] of [
  ['directly', await newDatabase(postgres.url)],
  ['through PgBouncer', await startPgBouncer(t, postgres.url)],
]) {
  t.test(`two nodes that reach PostgreSQL ${way} act as one`, async (t) => {
    const [wide, narrow] = [await startCountingEndpoint(t), await startCountingEndpoint(t)];
    const endpoints = [wide, { url: narrow.url, maxConcurrentRequests: 1 }];
    const nodes = await twoNodes(t, {
      database,
      endpoints,
      limits: { searchesPerMinute: 8, loginsPerMinute: 3 },
    });
    const [one, two] = nodes.map((node) => node.client());
    const polls = ({ log }) => log.some(({ msg }) => msg.includes('this node polls'));
    await until(() =>
      nodes.every((node) => (way === 'directly' ? node.parts.cluster.notifications.arrive : polls(node))),
    );

    wide.held = gate();
    const id = await one.startSearch(wide.ids, { query: 'alone' });
    await until(() => wide.most === 4);
    const streamed = two.get(`rest/search/${id}/events`);
    wide.held.open();
    wide.held = undefined;
    t.equal(
      parseEvents((await streamed).text).length,
      61,
      'one node gets all slots, and the other streams its results',
    );

    const both = [...wide.ids, ...narrow.ids];
    const results = await Promise.all([one.search(both, { query: 'a' }), two.search(both, { query: 'b' })]);
    t.same(
      [results.map(hitsIn), wide.most, narrow.most],
      [[360, 360], 4, 1],
      'together they keep to the slots',
    );

    const statuses = async (count, send) => {
      const all = [];
      for (let index = 0; index < count; index++) all.push((await send([one, two][index % 2])).status);
      return all;
    };
    const search = (client) =>
      client.post('rest/search', { form: { query: 'c', 'resourceIds[]': wide.ids[0] } });
    t.same(await statuses(7, search), [201, 201, 201, 201, 201, 429, 429], 'and to one rate');
    t.same(await statuses(5, (client) => client.get('login')), [302, 302, 302, 429, 429]);
    for (const node of nodes) node.advance(1.1);
    t.same(await statuses(2, search), [201, 201]);

    for (const client of [one, two]) {
      const figures = async () => {
        const { institutions } = (await client.get('rest/statistics/recent-searches')).json;
        const { numberOfRequests } = Object.assign({}, ...Object.values(institutions))[narrow.url];
        return `${numberOfRequests} ${(await client.get('rest/statistics/search-stats')).json.searchesTotal}`;
      };
      t.ok(await until(async () => (await figures()) === '120 10'), 'each shows the statistics of both');
    }
  });
}

t.test(
  'slots cost no round trip per request, and a result wakes the other node by a notification',
  async (t) => {
    const relay = await startRelay(t, await newDatabase(postgres.url));
    const endpoint = await startCountingEndpoint(t);
    const [one, two] = await twoNodes(t, { database: relay.url, endpoints: [endpoint] });
    let claims = 0;
    relay.onSend = (bytes) => (claims += Number(bytes.includes('insert into node_slots')));
    t.equal(hitsIn(await one.client().search(endpoint.ids)), 180);
    t.equal(claims, 1);

    const heard = [];
    await until(() => two.parts.cluster.notifications.arrive);
    two.parts.cluster.notifications.on('search', (name) => heard.push(name));
    const { id } = await one.client().search([endpoint.ids[0]], { query: 'other' });
    t.ok(
      await until(() => heard.some((name) => id.startsWith(name) && name.length < id.length / 2)),
      'which does not give its id away',
    );
  },
);

t.test('the slots of a killed node go to the other', async (t) => {
  const endpoint = await startEndpoint(t, {
    resources,
    onSearch: ({ parameters }) => (parameters.query === 'hang' ? null : undefined),
  });
  const settings = { database: await newDatabase(postgres.url), endpoints: [endpoint] };
  const doomed = await prepareService(settings);
  const node = await serve(t, doomed);
  const survivor = await startService(t, settings);
  await doomed.client().startSearch(endpoint.ids, { query: 'hang' });
  await until(() => endpoint.searches.length === 4);
  const searching = survivor.client().search(endpoint.ids);
  await sleep(500);
  t.equal(endpoint.searches.length, 4);
  await node.stop('SIGKILL');
  t.equal(hitsIn(await searching), 180);
});
