import { decodeJwt } from 'jose';
import t from 'tap';
import { randomSecret } from '#src/crypto/secrets.js';
import { signClaims } from '#src/tokens/endpoint-tokens.js';
import { basic } from '../../support/client.js';
import { startEndpoint } from '../../support/endpoint.js';
import { ALL_SCOPES, CENTRE } from '../../support/oauth.js';
import { startService } from '../../support/service.js';

const SECOND = { id: 'second', secret: 'second secret+0123456789%' };
const [endpoint, elsewhere] = await Promise.all([startEndpoint(t), startEndpoint(t)]);
const service = await startService(t, {
  endpoints: [endpoint, elsewhere],
  resourceServers: [{ ...CENTRE, endpoint: endpoint.url }, SECOND],
});
const [owl, fox, hare, mole] = await Promise.all(
  ['owl', 'fox', 'hare', { mail: ['owl@a.example'] }].map((who) => service.login(who)),
);
const tokenOf = async (user, scopes = ALL_SCOPES) => (await user.script(scopes)).token;
const tokens = {
  owner: await tokenOf(owl),
  member: await tokenOf(fox),
  stranger: await tokenOf(hare),
  namesake: await tokenOf(mole),
  reader: await tokenOf(owl, ['read']),
  nobody: '',
};

const pdp = (method, path, token, form, server = CENTRE) =>
  basic(service, server).send(method, `pdp/${path}`, { form, headers: { 'x-requested-for': token } });
const status = async (...args) => (await pdp(...args)).status;
const { id: group } = (await owl.post('api/groups', { json: { name: 'Project' } })).json;
await owl.post(`api/groups/${group}/members`, { json: { userID: 'fox@a.example' } });
const share = (resource, operations, user = owl, to = group) =>
  user.send('PUT', `api/groups/${to}/shares`, { json: { server: CENTRE.id, resource, operations } });

t.test('the decision table, row by row', async (t) => {
  // The group was given read and write. The reader is the owner, with a token for reading alone.
  const all = 'read write delete publish';
  const table = [
    [
      { public: true, ownStorage: true },
      {
        owner: all,
        member: 'read write',
        stranger: 'read',
        namesake: 'read',
        reader: 'read',
        nobody: 'read',
      },
    ],
    [
      { public: true, ownStorage: false },
      { owner: 'read', member: 'read', stranger: 'read', namesake: 'read', reader: 'read', nobody: 'read' },
    ],
    [
      { public: false, ownStorage: true },
      { owner: all, member: 'read write', stranger: '', namesake: '', reader: 'read', nobody: '' },
    ],
    [
      { public: false, ownStorage: false },
      { owner: all, member: 'read write', stranger: '', namesake: '', reader: 'read', nobody: '' },
    ],
  ];
  for (const [row, [flags, expected]] of table.entries()) {
    await pdp('POST', `row${row}`, tokens.owner, flags);
    await share(`row${row}`, ['read', 'write']);
    for (const [who, permitted] of Object.entries(expected)) {
      const statuses = await Promise.all(
        all.split(' ').map((operation) => status('GET', `row${row}/checkAccess/${operation}`, tokens[who])),
      );
      const denied = who === 'nobody' ? 401 : 403;
      t.same(
        statuses,
        all.split(' ').map((operation) => (permitted.includes(operation) ? 200 : denied)),
        `${JSON.stringify(flags)} ${who}`,
      );
    }
  }
  const listed = async (query, token = tokens.owner) =>
    (await pdp('GET', `resources/list?${query}`, token)).json;
  t.same(await listed('public=true&ownStorage=FALSE'), [{ id: 'row1', ownStorage: false, public: true }]);
  t.same(
    [(await listed('')).length, (await listed('public=false')).length, await listed('', tokens.member)],
    [4, 2, []],
  );
  t.same(
    [await status('POST', 'row1/unpublish', tokens.owner), await status('DELETE', 'row1', tokens.owner)],
    [403, 403],
    'for good is for good',
  );
});

t.test('a resource is registered, published and removed, under a persistent identifier', async (t) => {
  const id = encodeURIComponent(`https://hdl.example/11022/${'0'.repeat(150)}?a=1#b`);
  const readable = () => status('GET', `${id}/checkAccess/read`, '');
  t.same(
    [
      await status('POST', id, ''),
      await status('POST', id, tokens.reader),
      await status('POST', id, tokens.namesake),
    ],
    [401, 403, 403],
  );
  t.equal(await status('POST', id, tokens.owner), 200);
  t.same(
    [
      await status('POST', id, tokens.stranger, { public: true }),
      await status('POST', id, tokens.owner, { public: true }),
      await readable(),
    ],
    [409, 200, 401],
    'again changes nothing',
  );
  t.same(
    [
      await status('POST', `${id}/publish`, tokens.stranger),
      await status('POST', `${id}/publish`, tokens.owner),
      await readable(),
    ],
    [403, 200, 200],
  );
  t.same([await status('POST', `${id}/unpublish`, tokens.owner), await readable()], [200, 401]);
  await share(decodeURIComponent(id), ['read']);
  t.same(
    [await status('DELETE', id, tokens.member), await status('DELETE', id, tokens.owner), await readable()],
    [403, 200, 404],
  );
  await pdp('POST', id, tokens.stranger);
  t.equal(
    await status('GET', `${id}/checkAccess/read`, tokens.member),
    403,
    'old shares do not come back with the id',
  );
});

t.test("errors have the document's bodies, and a server reaches only its own", async (t) => {
  await pdp('POST', 'mine', tokens.owner);
  t.strictSame((await pdp('GET', 'mine/checkAccess/read', tokens.stranger)).json, {
    error: 'access_denied',
    error_description: 'The user may not read this resource.',
  });
  t.match(await pdp('GET', 'mine/checkAccess/read', 'wrong'), {
    status: 401,
    json: { error: 'invalid_token' },
  });
  t.match(await pdp('GET', 'mine/checkAccess/read', tokens.owner, undefined, { ...CENTRE, secret: 'x' }), {
    status: 401,
    json: { error: 'invalid_client' },
  });
  t.match(await pdp('GET', 'mine/checkAccess/fly', tokens.owner), {
    status: 400,
    json: { error: 'invalid_request' },
  });
  t.strictSame((await pdp('GET', 'mine/other', tokens.owner)).json, { message: 'Not found' });
  t.equal(await status('GET', 'mine/checkAccess/read', tokens.owner, undefined, SECOND), 404);
  t.same((await pdp('GET', 'resources/list', tokens.owner, undefined, SECOND)).json, []);
});

t.test('an endpoint may pass on the token that it received, which can only read', async (t) => {
  await pdp('POST', 'corpus', tokens.owner);
  const received = async (user, pid, at = endpoint) => (await user.search([at.id(pid)]), at.last(pid).token);
  const check = (token, operation = 'read', server) =>
    status('GET', `corpus/checkAccess/${operation}`, token, undefined, server);
  const own = await received(owl, 'named');
  t.same([await check(own), await check(own, 'write'), await check(own, 'read', SECOND)], [200, 403, 401]);
  t.equal(await check(await received(owl, 'named', elsewhere)), 401, 'another audience');
  t.equal(await check(await received(owl, 'auth')), 403, 'authOnly stands for nobody');
  t.equal(await check(await received(mole, 'named')), 403, 'the same sub from a mail address');
  const { active } = service.parts.keys;
  const asTested = (sub) => signClaims({ ...decodeJwt(own), sub, jti: randomSecret(16) }, active);
  t.same(
    [await check(await asTested('owl@a.example')), await check(await asTested('x@a.example'))],
    [200, 403],
    "check-endpoint's tokens are decided by their subject",
  );
  service.advance(1);
  t.equal(await check(own), 401, 'expired');
});

t.test('groups are joined by userID or invitation, and removal counts at once', async (t) => {
  await pdp('POST', 'letters', tokens.owner);
  const { id } = (await owl.post('api/groups', { json: { name: 'Readers' } })).json;
  const mayRead = async (token) => (await status('GET', 'letters/checkAccess/read', token)) === 200;
  t.equal((await share('letters', ['read'], fox)).status, 404, 'only its owner shares a resource');
  await share('letters', ['read'], owl, id);
  t.equal((await hare.post(`api/groups/${id}/members`, { json: { userID: 'hare@a.example' } })).status, 404);
  await owl.post(`api/groups/${id}/members`, { json: { userID: ' hare@a.example ' } });
  const { code } = (await owl.post(`api/groups/${id}/invitation`)).json;
  await mole.post('api/groups/join', { json: { code } });
  t.same([await mayRead(tokens.stranger), await mayRead(tokens.namesake)], [true, true]);

  t.strictSame(
    (await hare.get('api/groups')).json,
    [{ id, name: 'Readers', owned: false, owner: 'owl@a.example' }],
    'a member sees the owner, and no other member',
  );
  t.equal((await hare.post(`api/groups/${id}/invitation`)).status, 403);
  const { members } = (await owl.get(`api/groups/${id}`)).json;
  await owl.delete(`api/groups/${id}/members/${members.find(({ label }) => label.startsWith('owl')).id}`);
  t.same(
    [await mayRead(tokens.namesake), (await mole.post('api/groups/join', { json: { code } })).status],
    [false, 404],
    'nor does the old link let them back',
  );
  await hare.delete(`api/groups/${id}/members/me`);
  t.equal(await mayRead(tokens.stranger), false);

  await mole.post('api/groups/join', { json: (await owl.post(`api/groups/${id}/invitation`)).json });
  const [{ label }] = (await owl.get(`api/groups/${id}`)).json.members;
  t.same(
    [
      (await owl.delete(`api/groups/${id}/members/${encodeURIComponent(label)}`)).status,
      await mayRead(tokens.namesake),
    ],
    [204, false],
    'an invited member is removed by the name shown',
  );
  t.match(
    (await owl.post(`api/groups/${id}/members`, { json: { userID: 'hare' } })).json.message,
    'is no userID',
  );
  t.equal(
    (await mole.post('api/groups', { json: { name: 'Mine' } })).status,
    403,
    'a mail address owns nothing',
  );
});
