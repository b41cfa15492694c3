import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { temporaryFolder, until } from '../support/basics.js';
import { bearer, parseEvents } from '../support/client.js';
import { gate, startEndpoint } from '../support/endpoint.js';
import { manyHits, manyResources } from '../support/hostile.js';
import { oauthTokens, PORTAL } from '../support/oauth.js';
import { startService } from '../support/service.js';

const restricted = manyResources(12).map((resource) => ({ ...resource, restriction: 'personalIdentifier' }));
const endpoint = await startEndpoint(t, { resources: [...restricted, { pid: 'open' }] });
const service = await startService(t, {
  endpoints: [endpoint],
  clients: [PORTAL],
  delegation: { accessTokenMinutes: 1 },
});

/** Each gives the client that searches, and what ends its credential. */
const ENDINGS = {
  logout: (user) => [
    user,
    () => Object.assign(service.client(), { cookies: new Map(user.cookies) }).post('api/authn/logout'),
  ],
  async 'a revoked token'(user) {
    const script = await user.script();
    return [script, () => user.delete(`api/tokens/${script.tokenId}`)];
  },
  'an expired token': async (user) => [
    bearer(service, (await oauthTokens(user)).access_token),
    () => service.advance(1.1),
  ],
  'a deleted account': async (user) => [await user.script(), () => user.delete('api/account')],
};

for (const [name, prepare] of Object.entries(ENDINGS)) {
  t.test(`after ${name} no token is signed and no hit is streamed`, async (t) => {
    const [searcher, end] = await prepare(await service.login('owl'));
    const held = gate();
    endpoint.onSearch = () => held;
    endpoint.searches.length = 0;
    const id = await searcher.startSearch(endpoint.ids, { query: name });
    const streaming = searcher.get(`rest/search/${id}/events`).catch(() => ({ text: '' }));
    await until(() => endpoint.searches.length === 4);
    await end();
    await sleep(2000);
    held.open();
    t.same(
      parseEvents((await streaming).text).filter(({ data }) => data.records?.length),
      [],
    );
    await until(() => service.parts.engine.runs.size === 0);
    t.equal(endpoint.searches.filter(({ token }) => token).length, 4);
  });
}

t.test('the results that a logout cut off say so, and open ones go on', async (t) => {
  const owl = await service.login('owl');
  const held = gate();
  endpoint.onSearch = () => held;
  const id = await owl.startSearch([endpoint.id('r0'), endpoint.id('open')]);
  await owl.post('api/authn/logout');
  await until(() => service.parts.engine.pending() === 1);
  held.open();
  t.match(await (await service.login('owl')).results(id), [
    { exception: { klass: 'access-ended' } },
    { numberOfRecordsLoaded: 3 },
  ]);
});

t.test('a download breaks off when its token is revoked', async (t) => {
  const page = manyHits(250, 8000);
  endpoint.onSearch = () => page;
  const owl = await service.login('owl');
  const script = await owl.script();
  const { id } = await script.search(endpoint.ids, { numberOfResults: 250 });
  const response = await fetch(`${service.url}rest/search/${id}`, {
    headers: { ...script.headers, 'accept-encoding': 'identity' },
  });
  await owl.delete(`api/tokens/${script.tokenId}`);
  await sleep(2000);
  await t.rejects(response.text(), /terminated/);
  endpoint.onSearch = undefined;
});

t.test("a deleted account's searches go with it", async (t) => {
  const fox = await service.login('fox');
  const { id } = await fox.search(endpoint.ids);
  await fox.delete('api/account');
  t.equal((await (await service.login('fox')).get(`rest/search/${id}`)).status, 404);
  t.same(
    await service.parts.database
      .selectFrom('search_results')
      .selectAll()
      .where('search_id', '=', id)
      .execute(),
    [],
  );
});

t.test("no link of someone else's causes a token to be sent", async (t) => {
  const owl = await service.login('owl');
  const causesToken = async (headers, method = 'GET') => {
    endpoint.searches.length = 0;
    // Node's fetch would put its own word in Sec-Fetch-Mode.
    const cookie = [...owl.cookies].map((pair) => pair.join('=')).join('; ');
    const sent = request(`${service.url}sru?query=nonce&x-fcs-context=r0`, {
      method,
      headers: { cookie, ...headers },
    }).end();
    await text((await once(sent, 'response'))[0]);
    return endpoint.searches.some(({ token }) => token);
  };
  const foreign = [
    { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'navigate' },
    { 'sec-fetch-site': 'same-site', 'sec-fetch-mode': 'no-cors' },
    { 'sec-fetch-site': 'same-origin', 'sec-fetch-mode': 'navigate' },
    { origin: 'https://evil.example' },
    { referer: 'https://evil.example/' },
    { accept: 'text/html,*/*' },
  ];
  for (const headers of foreign)
    t.same(
      [await causesToken(headers), await causesToken(headers, 'HEAD')],
      [false, false],
      JSON.stringify(headers),
    );
  t.notOk(await causesToken({ referer: 'https://evil.example/' }, 'POST'));
  for (const headers of [
    {},
    { 'sec-fetch-site': 'none', 'sec-fetch-mode': 'navigate' },
    { 'sec-fetch-site': 'same-origin', 'sec-fetch-mode': 'cors' },
  ])
    t.ok(await causesToken(headers), `the user's own: ${JSON.stringify(headers)}`);
});

t.test('a handed-over search that would send a token waits for a click', async (t) => {
  const directory = join(temporaryFolder(), 'webapp');
  mkdirSync(directory);
  writeFileSync(join(directory, 'fcs-sru-aggregator-ui.js'), '');
  const twin = await startEndpoint(t, { resources: [{ pid: 'twin' }] });
  const restrictedTwin = await startEndpoint(t, { resources: [{ pid: 'twin', restriction: 'authOnly' }] });
  const withFrontend = await startService(t, {
    endpoints: [endpoint, twin, restrictedTwin],
    frontend: { directory },
  });
  const owl = await withFrontend.login('owl');
  /** By a form, and by a link to the frontend's page. */
  async function startsByItself(client, pids, { url } = endpoint) {
    const form = {
      query: 'nonce',
      mode: 'search',
      ...(pids && { 'x-aggregation-context': JSON.stringify({ [url]: pids }) }),
    };
    await client.post('', { form });
    const { query, mode } = (await client.get('rest/init')).json;
    const { location = '?query=nonce&mode=search' } = await client.get(`?${new URLSearchParams(form)}`);
    t.ok(query === 'nonce' && location.includes('query=nonce'), 'the query is filled in');
    return [mode === 'search', location.includes('mode=')];
  }
  for (const pids of [['r0'], ['open', 'r0'], ['unknown'], undefined])
    t.same(await startsByItself(owl, pids), [false, false]);
  t.same(await startsByItself(owl, ['twin'], twin), [false, false], 'the frontend selects a pid everywhere');
  t.equal((await fetch(`${withFrontend.url}/?mode=search`)).status, 200, 'a doubled slash');
  t.same(await startsByItself(owl, ['open']), [true, true]);
  t.same(await startsByItself(withFrontend.client(), ['r0']), [true, true]);
});

t.test('what a request creates after its account was deleted is refused', async (t) => {
  const { groups } = service.parts;
  const gone = { account: 'gone', provider: 'p', userID: 'gone@a.example' };
  const owl = await service.login('owl');
  const { id } = (await owl.post('api/groups', { json: { name: 'g' } })).json;
  const { code } = await groups.invite({ userID: 'owl@a.example' }, id);
  await t.rejects(groups.create(gone, 'late'), { status: 404 });
  await t.rejects(groups.join(gone, code), { status: 404 });
});
