import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { freePort, until, untilReady } from '../support/basics.js';
import { bearer, Client } from '../support/client.js';
import { startEndpoint } from '../support/endpoint.js';
import { prepareService, principal, serve } from '../support/service.js';
import { startPostgres } from './peers/postgres.js';
import { startRelay } from './peers/relay.js';

// Clients make changes on two nodes while their connections to PostgreSQL hang, drop and go silent, and
// nodes are killed. Every change that was acknowledged must hold: at once on the other node, and in the end.
// The seed fixes the faults and each client's choices; how they interleave is up to the machine.

const SEED = Number(process.env.FAULT_SEED ?? 4019);
const CLIENTS = 6;

function randomFrom(seed) {
  let state = seed;
  const next = () => (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
  return { next, pick: (items) => items[Math.floor(next() * items.length)] };
}

const postgres = await startPostgres(t);
const endpoint = await startEndpoint(t);
const limits = { searchesPerMinute: 100_000, loginsPerMinute: 100_000 };
const service = await prepareService({ endpoints: [endpoint], database: postgres.url, limits });
const nodes = [];
for (const name of ['one', 'two']) {
  const [relay, port] = [await startRelay(t, postgres.url), await freePort()];
  const node = { relay, url: `http://127.0.0.1:${port}/`, providers: service.providers };
  node.file = service.file.replace('config', name);
  writeFileSync(node.file, JSON.stringify({ ...service.settings, database: relay.url, listen: { port } }));
  node.start = async () => (node.process = await serve(t, node));
  nodes.push(node);
  await node.start();
}

/** Hangs the next connections that send this text, for longer than anyone waits. */
async function hangAt({ relay }, text, ms) {
  const hung = [];
  relay.onSend = (bytes, link) =>
    bytes.includes(text) && hung.length < 4 && !hung.includes(link) && (hung.push(link), link.hang());
  await sleep(ms);
  relay.onSend = undefined;
  for (const link of hung) link.resume();
}

const ANY_ACTION = ['mint', 'mint', 'mint', 'revoke', 'save', 'share', 'share', 'share', 'logout'];
let actions = ANY_ACTION;

/** Nothing is saved for a while after it, since that transaction would commit what was left open. */
async function hangInBegin({ relay }) {
  actions = ['save'];
  const hung = await new Promise((resolve) => {
    relay.onSend = (bytes, link) =>
      bytes.includes('begin') && (link.hang(), (relay.onSend = undefined), resolve(link));
  });
  actions = ['mint', 'revoke'];
  await sleep(17_000);
  hung.resume();
  await sleep(3000);
  actions = ANY_ACTION;
}

const FAULTS = {
  'hang in BEGIN': hangInBegin,
  'hang in a write': (node) => hangAt(node, 'update "objects"', 17_000),
  'hang in COMMIT': (node) => hangAt(node, 'commit', 10_000),
  'short hang': async ({ relay }) => (relay.hang(), await sleep(2000), relay.resume()),
  drop: ({ relay }) => relay.drop(),
  'lost answers': ({ relay }) => relay.links.forEach((link) => (link.losesAnswer = true)),
  silence: ({ relay }) => relay.hang(),
  kill: async (node) => (await node.process.stop('SIGKILL'), await until(node.start, 60)),
};

/** What must hold in the end, by a name. A change that was not acknowledged leaves its outcome open. */
const claims = new Map();
const acknowledged = {};
const serverErrors = [];
const broken = [];
let running = true;

const statusAt = async (node, { reader, path }) => (await (await reader(node)).get(path)).status;

function compare(key, { path, status }, found) {
  if (found !== status) broken.push(`${key.slice(0, 60)}: ${path} gives ${found}, not ${status}`);
}

async function act(index) {
  const random = randomFrom(SEED + 1 + index);
  const name = `user${index}`;
  const cookies = new Map();
  const [tokens, saved] = [[], []];
  let group;
  let user;

  /** Gives the reply if it is a success. */
  async function attempt(kind, method, path, json) {
    const reply = await user.send(method, path, { json }).catch(() => undefined);
    if (reply?.status === 500) serverErrors.push(`${method} ${path}`);
    if (reply?.status === 401) cookies.clear();
    if (!reply || reply.status >= 300) return undefined;
    acknowledged[kind] = (acknowledged[kind] ?? 0) + 1;
    return reply;
  }
  /** Claims that `reader` gets `status` at `path`, if `change` is acknowledged. */
  async function claim(key, change, reader, path, status) {
    claims.delete(key);
    if (await change()) await note(key, { reader, path, status });
  }
  async function note(key, claimed) {
    claims.set(key, claimed);
    const other = nodes.find((node) => node !== user.service);
    const found = await statusAt(other, claimed).catch(() => 503);
    if (found < 500) compare(`at once, ${key}`, claimed, found);
  }
  const holder = (token) => (node) => bearer(node, token);

  const ACTIONS = {
    async mint() {
      const { json } = (await attempt('mint', 'POST', 'api/tokens', { name: 't', scopes: ['read'] })) ?? {};
      if (!json) return;
      tokens.push(json);
      await note(json.id, { reader: holder(json.token), path: 'rest/user', status: 200 });
    },
    async revoke() {
      const { id, token } = tokens.shift() ?? {};
      if (id)
        await claim(
          id,
          () => attempt('revoke', 'DELETE', `api/tokens/${id}`),
          holder(token),
          'rest/user',
          401,
        );
    },
    async save() {
      const searchId = (
        await attempt('search', 'POST', 'rest/search', { query: 'word', resourceIds: endpoint.ids })
      )?.json;
      await sleep(300);
      const { json } = (searchId && (await attempt('save', 'POST', 'api/saved', { searchId }))) || {};
      if (!json) return;
      // Each is either shared or published, so that one kind of access cannot hide the other.
      saved.push({ id: json.id, isForGroup: saved.length % 2 === 0 });
      claims.set(json.id, { reader: () => loggedIn(name), path: `api/saved/${json.id}`, status: 200 });
    },
    async share() {
      const { id, isForGroup } = random.pick(saved.slice(-4)) ?? {};
      const opens = random.next() < 0.5;
      if (!id) return;
      const change = isForGroup
        ? () =>
            attempt('share', 'PUT', `api/groups/${group}/shares`, {
              server: '@saved',
              resource: id,
              operations: opens ? ['read'] : [],
            })
        : () => attempt('publish', 'POST', `api/saved/${id}/${opens ? 'publish' : 'unpublish'}`);
      await claim(`access ${id}`, change, holder(colleague.token), `api/saved/${id}`, opens ? 200 : 404);
    },
    async logout() {
      const old = new Map(cookies);
      const reader = (node) => Object.assign(new Client(node), { cookies: old });
      await claim(
        `session ${[...old.values()]}`,
        () => attempt('logout', 'POST', 'api/authn/logout'),
        reader,
        'api/tokens',
        401,
      );
      cookies.clear();
    },
  };

  async function step() {
    user = Object.assign(new Client(random.pick(nodes)), { cookies });
    const action = random.pick(actions);
    if (!cookies.has('fcs-session')) await user.tryLogin(principal(name)).catch(() => undefined);
    else if (group) await ACTIONS[action]();
    else {
      const id = (await attempt('group', 'POST', 'api/groups', { name: 'g' }))?.json.id;
      if (
        id &&
        (await attempt('member', 'POST', `api/groups/${id}/members`, { userID: 'colleague@a.example' }))
      )
        group = id;
    }
  }
  for (; running; await sleep(50)) await step();
}

const sessions = new Map();
async function loggedIn(name) {
  if (!sessions.has(name)) await sessions.set(name, new Client(nodes[1])).get(name).tryLogin(principal(name));
  return sessions.get(name);
}

const colleague = await (await loggedIn('colleague')).script(['read']);

t.test(`every acknowledged change holds, with seed ${SEED}`, async (t) => {
  const random = randomFrom(SEED);
  const clients = Array.from({ length: CLIENTS }, (_, index) => act(index));
  const order = Object.keys(FAULTS)
    .map((fault) => [random.next(), fault])
    .sort(([a], [b]) => a - b);
  for (const [, fault] of [...order, [1, 'kill']]) {
    await sleep(4000);
    const node = random.pick(nodes);
    t.comment(`${fault} at node ${nodes.indexOf(node) + 1}`);
    await FAULTS[fault](node);
  }
  running = false;
  await Promise.all(clients);
  await t.resolves(Promise.all(nodes.map(({ url }) => untilReady(url))), 'both nodes get well by themselves');

  // What was held up arrives at last, and then only what the database has is left.
  for (const { relay } of nodes) relay.resume();
  await sleep(1000);
  for (const node of nodes) await node.process.stop('SIGKILL');
  await nodes[1].start();
  for (const [key, claimed] of claims)
    compare(`in the end, ${key}`, claimed, await statusAt(nodes[1], claimed));
  t.comment(`${claims.size} claims, from ${JSON.stringify(acknowledged)}`);
  t.same(broken, [], 'no acknowledged change was lost');
  t.same(serverErrors, [], 'a sick database is answered with 503');
  t.same(
    ['mint', 'revoke', 'save', 'share', 'publish', 'logout'].filter((kind) => !acknowledged[kind]),
    [],
    'each kind of change was made',
  );
});
