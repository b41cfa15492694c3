import t from 'tap';
import { FairQueue } from '#src/fairness/fair-queue.js';
import { until } from '../support/basics.js';
import { gate, refusal, startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';

const many = (count) => Array.from({ length: count }, (_, index) => ({ pid: `r${index}` }));
const queries = (endpoint) => endpoint.searches.map(({ parameters }) => parameters.query);

t.test("an endpoint's slots are bounded, and users get them in rotation", async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t, { resources: many(6), onSearch: () => held });
  const service = await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 1 }] });
  const [big, small] = [await service.login('owl'), service.client()];
  const id = await big.startSearch(endpoint.ids, { query: 'big' });
  await until(() => endpoint.searches.length > 0);
  await small.startSearch(endpoint.ids.slice(0, 2), { query: 'small' });
  t.equal(endpoint.searches.length, 1);
  held.open();
  await big.results(id);
  t.same(queries(endpoint), ['big', 'big', 'small', 'big', 'small', 'big', 'big', 'big']);
});

t.test('an endpoint gets no more connections than it has slots', async (t) => {
  const resources = many(12).map((resource, index) => ({
    ...resource,
    restriction: index % 2 ? 'authOnly' : undefined,
  }));
  const endpoint = await startEndpoint(t, { resources });
  const service = await startService(t, { endpoints: [{ url: endpoint.url, maxConcurrentRequests: 2 }] });
  const owl = await service.login('owl');
  await owl.results(await owl.startSearch(endpoint.ids));
  t.equal(endpoint.searches.length, 12);
  t.equal(new Set(endpoint.searches.map(({ socket }) => socket)).size, 2);
});

t.test('a class typing one query costs one request, unless it carries a token or fails', async (t) => {
  const held = gate();
  const endpoint = await startEndpoint(t, { onSearch: () => held });
  const service = await startService(t, { endpoints: [endpoint] });
  const client = service.client();
  const ids = await Promise.all(Array.from({ length: 20 }, () => client.startSearch([endpoint.id('open')])));
  held.open();
  t.same(
    new Set((await Promise.all(ids.map((id) => client.results(id)))).map(([{ records }]) => records.length)),
    new Set([3]),
  );
  const cost = async (searcher, pid, query = 'word') => {
    const before = endpoint.searches.length;
    for (let times = 0; times < 2; times++) await searcher.search([endpoint.id(pid)], { query });
    return endpoint.searches.length - before;
  };
  t.same([endpoint.searches.length, await cost(client, 'open')], [1, 0]);
  service.advance(1);
  t.equal(await cost(client, 'open'), 1, 'the cache is short');
  t.equal(await cost(await service.login('owl'), 'auth'), 2);
  for (const failure of ['<html>', refusal(2)]) {
    endpoint.onSearch = () => failure;
    t.equal(await cost(client, 'open', 'other'), 2);
  }
});

t.test('stopping the search that leads a shared request does not stop the others', async (t) => {
  const endpoint = await startEndpoint(t, {
    onSearch: () => (endpoint.searches.length === 1 ? null : undefined),
  });
  const client = (await startService(t, { endpoints: [endpoint] })).client();
  const leader = await client.startSearch([endpoint.id('open')]);
  await until(() => endpoint.searches.length === 1);
  const follower = await client.startSearch([endpoint.id('open')]);
  await client.post(`rest/search/${leader}/stop`);
  t.equal((await client.results(follower))[0].records.length, 3);
});

t.test('a stopped search leaves the queue at once, though no slot is free', async (t) => {
  const [first, stopped, last] = [1, 2, 3].map(() => new AbortController());
  const queue = new FairQueue(1);
  const acquire = (caller, { signal }) => queue.acquire({ caller, signal });
  const release = await acquire('owl', first);
  const [gone, next] = [acquire('fox', stopped), acquire('fox', last)];
  stopped.abort();
  await t.rejects(gone, { name: 'AbortError' });
  release();
  t.type(await next, 'function');
});
