import { unzipSync } from 'fflate';
import t from 'tap';
import { until } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { manyHits, manyResources, neverRead } from '../support/hostile.js';
import { startService } from '../support/service.js';

// Each result is 1 MB as JSON, so that a reply does not fit into the buffers of its connection.
const page = manyHits(250, 2000).replace(/(?<=numberOfRecords>)250/, '1000');
const endpoint = await startEndpoint(t, { resources: manyResources(30), onSearch: () => page });

/** A service with a finished search, and its side of each connection. */
async function withLargeSearch(t, limits) {
  const sockets = new Map();
  const prepare = (app) => app.server.on('connection', (socket) => sockets.set(socket.remotePort, socket));
  const service = await startService(t, { endpoints: [endpoint], limits, prepare });
  const client = service.client();
  const id = await client.startSearch(endpoint.ids, { numberOfResults: 250 });
  await until(async () => (await client.get(`rest/search/${id}/metaonly`)).json.inProgress === 0, 60);
  async function stall(...args) {
    const socket = await neverRead(service, ...args);
    t.teardown(() => socket.destroy());
    const { localPort } = socket;
    return until(() => sockets.get(localPort));
  }
  return { service, client, id, stall };
}

t.test('a client that stops reading or sending holds little, and is dropped', async (t) => {
  const { service, id, stall } = await withLargeSearch(t, { stalledClientSeconds: 2 });
  const owl = await service.login('owl');
  const saved = (await owl.post('api/saved', { json: { searchId: id } })).json;
  await owl.post(`api/saved/${saved.id}/publish`);
  const paths = [
    ...['', '/events', '/download?format=csv'].map((path) => `rest/search/${id}${path}`),
    ...[`search/${id}/download`, 'api/hits?query=a&limit=all'],
    ...[`api/saved/${saved.id}`, `saved/${saved.id}`, `api/saved/${saved.id}/download`],
  ];
  for (const [path, socket] of await Promise.all(paths.map(async (path) => [path, await stall(path)]))) {
    let mostHeld = 0;
    await until(() => ((mostHeld = Math.max(mostHeld, socket.writableLength)), socket.destroyed), 60);
    t.ok(mostHeld < 500_000, path);
  }
  const headers = { 'content-type': 'application/json', 'content-length': 1000 };
  const upload = await stall('rest/search', headers, { method: 'POST', body: '{' });
  t.ok(await until(() => upload.destroyed), 'a body that never ends');
});

t.test("one caller's unread replies displace each other, and nobody else's", async (t) => {
  const { service, id, stall } = await withLargeSearch(t, { stalledClientSeconds: 600 });
  const owl = await service.login('owl');
  const slowUser = await stall(`rest/search/${id}`, (await owl.script()).headers);
  const greedy = [];
  for (let count = 0; count < 60; count++) greedy.push(await stall(`rest/search/${id}`));
  t.ok(
    await until(
      () =>
        greedy.filter((socket) => !socket.destroyed && socket.writableLength > 0).length <= 32 &&
        greedy.some(({ destroyed }) => destroyed),
      60,
    ),
  );
  t.notOk(slowUser.destroyed);
  t.equal((await owl.get(`rest/search/${id}`)).json.results.length, 30);
});

t.test('a reply does not keep an evicted search in memory', async (t) => {
  const { client, id, stall } = await withLargeSearch(t, {
    keptSearchMegabytes: 40,
    stalledClientSeconds: 600,
  });
  const socket = await stall(`rest/search/${id}`);
  await until(() => socket.writableLength > 0);
  await client.startSearch(endpoint.ids, { query: 'other', numberOfResults: 250 });
  // On PostgreSQL a node has a copy of a search only once it was read there.
  const other = await client.startSearch(endpoint.ids, { query: 'third', numberOfResults: 250 });
  t.ok(await until(async () => (await client.get(`rest/search/${other}/metaonly`)) && socket.destroyed, 60));
});

t.test('large downloads and saved results arrive whole', async (t) => {
  const { service, client, id } = await withLargeSearch(t);
  const count = (bytes, text) => Buffer.from(bytes).toString().split(text).length - 1;
  const download = async (format) => (await client.get(`rest/search/${id}/download?format=${format}`)).bytes;
  t.equal(count(await download('csv'), '"word"'), 7500);
  t.equal(count(unzipSync(await download('excel'))['xl/worksheets/sheet1.xml'], '>word<'), 7500);
  t.equal(count(unzipSync(await download('ods'))['content.xml'], '>word<'), 7500);
  const owl = await service.login('owl');
  const saved = (await owl.post('api/saved', { json: { searchId: id } })).json;
  t.equal((await owl.get(`api/saved/${saved.id}`)).json.results.flatMap(({ hits }) => hits).length, 7500);
  const { text } = await client.get('sru?query=word&startRecord=4001&maximumRecords=1000');
  t.same([count(text, '<sru:record>'), text.includes('<sru:recordPosition>5000<')], [1000, true]);
});

t.test('a body of too many fields is refused before it is parsed', async (t) => {
  const client = (await startService(t)).client();
  const post = (type, body) => client.post('rest/search', { headers: { 'content-type': type }, body });
  const refusal = { status: 413, text: 'more than 100000 fields' };
  t.match(await post('application/x-www-form-urlencoded', 'a=b&'.repeat(500_000)), refusal);
  t.match(await post('application/json', '['.repeat(2_000_000)), refusal);
});

t.test('hits that overflow into a file read like the others, until their search is evicted', async (t) => {
  const { client, id } = await withLargeSearch(t, { keptSearchMegabytes: 100 });
  const ids = [id];
  for (const query of ['second', 'third', 'fourth'])
    ids.push((await client.search(endpoint.ids, { query, numberOfResults: 250 })).id);
  const more = await client.loadMore(ids[3], endpoint.ids[29]);
  t.same([more.texts.length, new Set(more.texts).size], [500, 1]);
  t.equal((await client.results(ids[2])).flatMap(({ texts }) => texts).join('').length, 7500 * 2005);
  t.equal((await client.get(`rest/search/${id}/status`)).status, 404);
});
