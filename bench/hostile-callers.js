// Greedy callers, in a process of their own. Each has an address, and repeats one costly thing until the time is up.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { basic, Client } from '../test/support/client.js';
import { controlCharacters, neverRead, padded } from '../test/support/hostile.js';
import { ALL_SCOPES, CENTRE, oauthTokens, tokenRequest } from '../test/support/oauth.js';
import { principal } from '../test/support/service.js';

const [{ service, endpoints, seconds }] = await once(process, 'message');
const end = Date.now() + seconds * 1000;
const times = (count, act) => Promise.all(Array.from({ length: count }, (_, index) => act(index)));
let queries = 0;

async function finish(client, ids, fields) {
  const id = await client.startSearch(ids, { query: `greedy${queries++}`, ...fields });
  while (Date.now() < end && (await client.get(`rest/search/${id}/status`)).json.numRequestsInProgress > 0)
    await sleep(300);
  return id;
}

async function loggedIn(client, name) {
  if (!(await client.user())) await client.tryLogin(principal(name));
  return client;
}

const CALLERS = {
  'padded logins': (client) =>
    times(3, (index) => client.tryLogin({}, { make: padded([2400, 8000, 80_000][index]) })),
  'echoing replies': (client) => finish(client, endpoints.echoing.ids),
  async 'unread searches'(client) {
    const id = (client.searchId ??= await finish(client, endpoints.large.ids, { numberOfResults: 250 }));
    const headers = (index) => ({ ...client.headers, 'accept-encoding': index % 2 ? 'br' : 'identity' });
    const sockets = await times(60, (index) => neverRead(service, `rest/search/${id}`, headers(index)));
    await sleep(10_000);
    for (const socket of sockets) socket.destroy();
  },
  'hand-overs': (client) =>
    times(2, (index) =>
      client.post('', {
        form: {
          query: controlCharacters([170_000, 10_000][index]),
          'x-aggregation-context': JSON.stringify({ a: ['x'.repeat(index * 400_000)] }),
        },
      }),
    ),
  async 'WebLicht exports'(client) {
    await client.get(
      `rest/search/${await finish(client, endpoints.large.ids.slice(0, 80), { numberOfResults: 250 })}/toWeblicht`,
    );
  },
  async 'OAuth refreshes'(client) {
    let { refresh_token } = await oauthTokens(await loggedIn(client, 'refresher'));
    for (let count = 0; count < 50; count++)
      ({ refresh_token } = (
        await tokenRequest(service, { grant_type: 'refresh_token', refresh_token })
      ).json);
  },
  'long queries': (client) =>
    finish(client, endpoints.plain.ids, { query: `${queries++}`.padEnd(10_000, '語') }),
  'the whole catalogue': (client) =>
    times(3, (index) => client.get(['sru?query=word', 'rest/init', 'search'][index])),
  'flooding replies': (client) => finish(client, endpoints.flooding.ids),
  async 'odd ids'(client) {
    client.token ??= (await (await loggedIn(client, 'odd')).script(ALL_SCOPES)).token;
    await client.get('rest/search/a&%00');
    await client.post('api/saved', { json: { searchId: 'a\0' } });
    await basic(service, CENTRE).post(`pdp/${encodeURIComponent('😀'.repeat(800))}`, {
      headers: { 'x-requested-for': client.token },
    });
  },
  async 'parallel groups'(client) {
    await loggedIn(client, 'grouper');
    await times(110, () => client.post('api/groups', { json: { name: 'g' } }));
    for (const { id } of (await client.get('api/groups')).json) await client.delete(`api/groups/${id}`);
  },
};

async function repeat([name, act], index) {
  const client = new Client(service, { 'x-forwarded-for': `192.0.2.${index + 1}` });
  let rounds = 0;
  while (Date.now() < end) {
    // A refusal is a fair answer to a greedy caller, but is not counted as a round.
    await act(client).then(
      () => rounds++,
      () => undefined,
    );
    await sleep(200);
  }
  return [name, rounds];
}

process.send(Object.fromEntries(await Promise.all(Object.entries(CALLERS).map(repeat))));
