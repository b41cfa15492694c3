import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createLocalJWKSet, jwtVerify } from 'jose';
import t from 'tap';
import { must, start, untilReady } from '../support/basics.js';
import { basic, bearer } from '../support/client.js';
import { startEndpoint } from '../support/endpoint.js';
import { ALL_SCOPES, authorizePath, CENTRE, oauthTokens, PORTAL, tokenRequest } from '../support/oauth.js';
import { rowsIn } from '../support/routes.js';
import { prepareService, serve } from '../support/service.js';
import { startPostgres } from './peers/postgres.js';
import { mainOf, RELEASES, skip } from './peers/releases.js';

const DATABASES = {
  SQLite: () => 'aggregator.db',
  PostgreSQL: async (t) => (await startPostgres(t)).url,
};

/** Uses the service as its users would, and gives what they then hold. */
async function use(service, endpoint) {
  const [owl, fox, hare] = await Promise.all(['Owl', 'fox', 'hare'].map((name) => service.login(name)));
  const [script, revoked] = [await owl.script(ALL_SCOPES), await owl.script()];
  await owl.delete(`api/tokens/${revoked.tokenId}`);
  const loggedOut = Object.assign(service.client(), { cookies: new Map(hare.cookies) });
  await hare.post('api/authn/logout');

  const { id: group } = (await owl.post('api/groups', { json: { name: 'Projekt „Größe“' } })).json;
  await owl.post(`api/groups/${group}/members`, { json: { userID: 'fox@a.example' } });
  const invitation = (await owl.post(`api/groups/${group}/invitation`)).json;
  const share = (server, resource) =>
    owl.send('PUT', `api/groups/${group}/shares`, { json: { server, resource, operations: ['read'] } });

  const { id: searchId } = await owl.search(endpoint.ids, { query: '語 & <b>', numberOfResults: 250 });
  const saved = {};
  for (const name of ['private', 'shared', 'publish', 'publish-for-good']) {
    const { id } = (await owl.post('api/saved', { json: { searchId, name } })).json;
    if (name === 'shared') await share('@saved', id);
    else if (name !== 'private') await owl.post(`api/saved/${id}/${name}`);
    saved[name] = id;
  }
  await basic(service, CENTRE).post('pdp/letters', { headers: { 'x-requested-for': script.token } });
  await share(CENTRE.id, 'letters');
  const foxToken = (await fox.script(['read'])).token;
  return {
    owl,
    fox,
    script,
    revoked,
    loggedOut,
    invitation,
    saved,
    searchId,
    foxToken,
    oauth: await oauthTokens(owl),
  };
}

/** All that each of them can read. */
async function read(service, { owl, fox, script, revoked, loggedOut, saved, foxToken, oauth }) {
  const seen = {};
  const clients = {
    owl,
    fox,
    script,
    revoked,
    loggedOut,
    portal: bearer(service, oauth.access_token),
    anyone: service.client(),
  };
  const paths = [
    'api/groups',
    'api/groups/resources',
    'api/saved',
    '.well-known/jwks-all.json',
    ...Object.values(saved).map((id) => `api/saved/${id}`),
  ];
  for (const [name, client] of Object.entries(clients)) {
    seen[`${name} is`] = (await client.user())?.userID ?? null;
    for (const path of paths) {
      const { status, json } = await client.get(path);
      seen[`${name} reads ${path}`] = status === 200 ? json : status;
    }
  }
  seen.tokens = (await owl.get('api/tokens')).json.map(({ name, scopes }) => ({ name, scopes }));
  seen.decision = (
    await basic(service, CENTRE).get('pdp/letters/checkAccess/read', {
      headers: { 'x-requested-for': foxToken },
    })
  ).status;
  return seen;
}

/** Every value by its path, with the length of each list. Later releases may add fields, but must change none. */
function flatten(value, path = '') {
  if (typeof value !== 'object' || value === null) return [[path, value]];
  const entries = [...Object.entries(value), ...(Array.isArray(value) ? [['length', value.length]] : [])];
  return entries.flatMap(([key, inner]) => flatten(inner, `${path}/${key}`));
}

for (const [commit, name, newDatabase] of RELEASES.flatMap((commit) =>
  Object.entries(DATABASES).map((kind) => [commit, ...kind]),
)) {
  t.test(`what release ${commit} wrote on ${name} opens whole`, { skip }, async (t) => {
    const release = mainOf(commit);
    const endpoint = await startEndpoint(t, { total: 260 });
    const service = await prepareService({
      endpoints: [endpoint],
      database: await newDatabase(t),
      keysDirectory: 'own-keys',
      clients: [PORTAL],
      resourceServers: [CENTRE],
    });
    const keys = (command) => must(process.execPath, [release, 'keys', command, '--config', service.file]);
    await keys('rotate');
    await keys('rotate');
    const old = start(t, process.execPath, [release, 'serve', '--config', service.file]);
    await untilReady(service.url);
    const held = await use(service, endpoint);
    const before = await read(service, held);
    t.match(before, {
      'owl is': 'Owl@a.example',
      'loggedOut is': null,
      'revoked reads api/saved': 401,
      [`script reads api/saved/${held.saved.private}`]: { results: Array(3).fill({ hits: { length: 250 } }) },
      [`fox reads api/saved/${held.saved.shared}`]: {
        results: [{ hits: { length: 250 } }, { withheld: true }],
      },
      [`anyone reads api/saved/${held.saved['publish-for-good']}`]: { name: 'publish-for-good' },
      'anyone reads .well-known/jwks-all.json': { keys: { length: 2 } },
      decision: 200,
    });
    const keyFiles = () =>
      ['signing-keys.json', 'saml.pem', 'server-secret'].map((file) =>
        readFileSync(join(service.folder, 'own-keys', file), 'utf8'),
      );
    const filesBefore = keyFiles();
    const jwks = (await service.client().get('.well-known/jwks.json')).json;
    await old.stop();

    await serve(t, service);
    const after = new Map(flatten(await read(service, held)));
    t.same(
      flatten(before)
        .filter(([path, value]) => after.get(path) !== value)
        .map(([path, value]) => [path, value, after.get(path)])
        .slice(0, 20),
      [],
    );
    t.ok(keyFiles().join() === filesBefore.join(), 'the key files are unchanged');
    await held.script.search([endpoint.id('named')]);
    t.match(await jwtVerify(endpoint.last('named').token, createLocalJWKSet(jwks)), {
      payload: { sub: 'Owl@a.example', iss: service.url },
    });
    t.equal(
      (await tokenRequest(service, { grant_type: 'refresh_token', refresh_token: held.oauth.refresh_token }))
        .status,
      200,
    );
    t.match((await held.owl.get(authorizePath())).location, 'code=', 'consent is remembered');
    t.equal(
      (await (await service.login('hare')).post('api/groups/join', { json: { code: held.invitation.code } }))
        .status,
      200,
    );
    t.equal(
      (await (await service.login('owl')).get('api/saved')).json.length,
      4,
      'a new login finds the same account',
    );
    await held.owl.delete(`api/tokens/${held.script.tokenId}`);
    t.equal((await held.script.get('api/saved')).status, 401, 'a token is revoked by its old id');
    t.match(rowsIn(await held.owl.get(`saved/${held.saved.private}/download?format=jsonl`))[250], {
      total: 260,
      precision: 'exact',
      problem: /only 250 of 260/,
    });
    if (name !== 'PostgreSQL') return;
    const kept = { records: { length: 250 }, numberOfRecords: 260, precision: 'exact' };
    t.match(await held.owl.results(held.searchId), Array(3).fill(kept), 'a kept search');
    const { texts, diagnostics } = await held.owl.loadMore(held.searchId, endpoint.id('named'), 50);
    t.same([texts.length, new Set(texts).size, diagnostics], [260, 260, []], 'and it is paged on');
  });
}
