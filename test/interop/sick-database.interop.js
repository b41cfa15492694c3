import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import t from 'tap';
import { until } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { newDatabase, prepareService, serve } from '../support/service.js';
import { startPostgres } from './peers/postgres.js';
import { startRelay } from './peers/relay.js';

const postgres = await startPostgres(t);
const endpoint = await startEndpoint(t);

async function behindRelay(t, settings) {
  const relay = await startRelay(t, await newDatabase(postgres.url));
  const service = await prepareService({ endpoints: [endpoint], database: relay.url, ...settings });
  const node = await serve(t, service);
  const owl = await service.login('owl');
  const readiness = async () => (await service.client().get('readyz')).status;
  const search = async () =>
    (await owl.post('rest/search', { json: { query: 'word', resourceIds: endpoint.ids } })).status;
  return { relay, service, node, owl, readiness, search };
}

/** Hangs the connection on which this text is next sent, and resolves with it. */
const hangAt = (relay, text) =>
  new Promise((resolve) => {
    relay.onSend = (bytes, link) => {
      if (!bytes.includes(text)) return;
      relay.onSend = undefined;
      link.hang();
      resolve(link);
    };
  });

t.test('what is revoked after a connection hung in BEGIN stays revoked', async (t) => {
  const { relay, service, node, owl, search } = await behindRelay(t);
  const scripts = [];
  for (let count = 0; count < 12; count++) scripts.push(await owl.script());
  const hung = hangAt(relay, 'begin');
  const searching = search();
  await sleep(16_000, await hung);
  (await hung).resume();
  await searching;
  for (const { tokenId } of scripts) t.equal((await owl.delete(`api/tokens/${tokenId}`)).status, 204);
  await node.stop('SIGKILL');
  await serve(t, service);
  t.same(
    new Set(await Promise.all(scripts.map(async (script) => (await script.get('rest/user')).status))),
    new Set([401]),
  );
});

t.test('a write that was given up is not applied when its connection comes back', async (t) => {
  const { relay, owl } = await behindRelay(t);
  const { id } = await owl.search(endpoint.ids);
  const saved = `api/saved/${(await owl.post('api/saved', { json: { searchId: id } })).json.id}`;
  const hung = hangAt(relay, 'update "objects"');
  t.equal((await owl.post(`${saved}/publish`)).status, 503);
  t.equal((await owl.post(`${saved}/unpublish`)).status, 200);
  const link = await hung;
  link.resume();
  await until(() => !relay.links.has(link));
  t.equal((await owl.get(saved)).json.visibility, 'private');
});

t.test('connections that go silent are replaced', async (t) => {
  const { relay, owl, readiness, search } = await behindRelay(t);
  await Promise.all(Array.from({ length: 40 }, () => owl.get('rest/user')));
  relay.hang();
  t.same(await Promise.all([readiness(), search()]), [503, 503]);
  await until(async () => (await readiness()) === 200, 30);
  t.same(await Promise.all(Array.from({ length: 20 }, search)), Array(20).fill(201));
});

t.test('no token is signed while its user cannot be confirmed', async (t) => {
  const slow = await startEndpoint(t, {
    resources: Array.from({ length: 200 }, (_, index) => ({ pid: `r${index}`, restriction: 'authOnly' })),
    onSearch: () => sleep(200),
  });
  const { relay, owl } = await behindRelay(t, { endpoints: [slow] });
  await owl.startSearch(slow.ids);
  await until(() => slow.searches.length > 0);
  relay.holdsNew = true;
  relay.hang();
  const hungAt = Date.now();
  await sleep(5000);
  // The token's own time, which is backdated by 5 s, says when it was signed however late it came.
  t.same(
    slow.searches.filter(({ claims }) => (claims.iat + 5) * 1000 > hungAt + 2000),
    [],
  );
});

t.test('on a read-only server the node is unready and still reads, and it recovers', async (t) => {
  const { relay, service, owl, readiness, search } = await behindRelay(t);
  const script = await owl.script();
  const admin = new pg.Client(postgres.url);
  await admin.connect();
  // For new connections alone, as when an address leads to a standby for a while.
  await admin.query('alter database postgres set default_transaction_read_only = on');
  relay.drop();
  await until(async () => (await script.get('rest/user')).status === 200);
  await until(async () => (await readiness()) === 503);
  t.same(
    [await search(), (await service.client().get('login?entityID=https://idp.a.example/')).status],
    [503, 503],
  );
  await admin.query('alter database postgres reset default_transaction_read_only');
  await admin.end();
  await until(async () => (await readiness()) === 200, 30);
  t.same(await Promise.all(Array.from({ length: 20 }, search)), Array(20).fill(201));
});

t.test('SIGTERM does not wait for a database that hangs', async (t) => {
  const { relay, node, search } = await behindRelay(t, { shutdownSeconds: 2 });
  const hung = hangAt(relay, 'select');
  const waiting = search().catch(() => 'cut off');
  await hung;
  relay.holdsNew = true;
  relay.hang();
  t.equal(await node.stop(), 0);
  await waiting;
  t.notMatch(node.output, 'no answer within', 'it had ended before any statement timed out');
});
