import t from 'tap';
import { userIDsIn } from '#src/identity/identity.js';
import { basic } from '../support/client.js';
import { startEndpoint } from '../support/endpoint.js';
import { CENTRE } from '../support/oauth.js';
import { plain } from '../support/routes.js';
import { startService } from '../support/service.js';

const endpoint = await startEndpoint(t);
const service = await startService(t, {
  endpoints: [endpoint],
  resourceServers: [{ ...CENTRE, endpoint: endpoint.url }],
});
const MOLE = { mail: ['mole@a.example'] };
const newGroup = async (owner, name, userID) => {
  const { id } = (await owner.post('api/groups', { json: { name } })).json;
  if (userID) await owner.post(`api/groups/${id}/members`, { json: { userID } });
  return id;
};
const labelsOf = async (owner, id) =>
  (await owner.get(`api/groups/${id}`)).json.members.map(({ label }) => label);

t.test('a list of userIDs is taken as people paste it', async (t) => {
  const both = ['fox@a.example', 'hare@a.example'];
  for (const list of [
    'fox@a.example, hare@a.example',
    ' fox@a.example;hare@a.example; ',
    'fox@a.example\r\n\thare@a.example\r\n',
    '"Fox, Demo" <fox@a.example>; Demo Hare <hare@a.example>',
    'fox@a.example,\u00a0Hare <hare@a.example>, hare@a.example',
  ])
    t.same(userIDsIn(list, 'userID'), both, list);
  t.same(userIDsIn('https://idp/!https://sp/!a,b=, x@y', 'userID'), ['https://idp/!https://sp/!a,b=', 'x@y']);
  for (const list of ['fox', 'fox@a.example hare', '@', 'a@b@c', 'hello!', ' , '])
    t.throws(() => userIDsIn(list, 'userID'), /is no userID/, list);

  const owl = await service.login('owl');
  const id = await newGroup(owl, 'List', both.join(', '));
  t.equal(
    (await owl.post(`api/groups/${id}/members`, { json: { userID: 'ant@a.example, bee' } })).status,
    400,
  );
  t.same(await labelsOf(owl, id), both);
});

t.test(
  'somebody with only a mail address is listed once, removed whole, and gone with their account',
  async (t) => {
    const [owl, mole] = [await service.login('owl'), await service.login(MOLE)];
    const [id, other] = [await newGroup(owl, 'Team'), await newGroup(owl, 'Other', 'mole@a.example')];
    await owl.post(`account/groups/${id}/members`, { form: { userID: 'Mole@a.example' } });
    t.match((await owl.get('account')).text, 'only a mail address stays locked out');
    await mole.post('api/groups/join', { json: (await owl.post(`api/groups/${id}/invitation`)).json });
    const { members } = (await owl.get(`api/groups/${id}`)).json;
    t.equal(members.length, 1);
    await owl.delete(`api/groups/${id}/members/${members[0].id}`);
    t.same([await labelsOf(owl, id), (await mole.get('api/groups')).json], [[], []]);
    t.match(plain((await mole.get('saved')).text), 'Saving needs a userID');
    await mole.delete('api/account');
    t.same(await labelsOf(owl, other), []);
  },
);

t.test(
  "the sharing form preselects no group, names others' owners, and shows the present rights",
  async (t) => {
    const [bat, hare] = [await service.login('bat'), await service.login('hare')];
    const requestedFor = async (client) => ({
      headers: { 'x-requested-for': (await client.script(['read', 'write'])).token },
    });
    await basic(service, CENTRE).post('pdp/named', await requestedFor(bat));
    await newGroup(bat, 'Interview team');
    const group = await newGroup(hare, 'Interview  team', 'bat@a.example');
    const options = (await bat.get('account')).text.match(/(?<=<option[^>]*>)[^<]*/g);
    t.same(
      [options[0], options.slice(1).sort()],
      ['Choose a group', ['Group of hare@a.example: Interview  team', 'Your group: Interview team']],
    );

    await bat.send('PUT', `api/groups/${group}/shares`, {
      json: { server: CENTRE.id, resource: 'named', operations: ['write', 'read'] },
    });
    t.match(
      (await bat.get('account')).text,
      /value="read" checked.{0,80}value="write" checked.*Change rights/,
    );
    t.match(
      plain((await hare.get('account')).text),
      /What your login opens.*Open to you.*Shared with your groups.*write, read/,
    );

    const asHare = await requestedFor(hare);
    const mayRead = async () =>
      (await basic(service, CENTRE).get('pdp/named/checkAccess/read', asHare)).status;
    t.equal(await mayRead(), 200);
    await bat.delete('api/account');
    t.equal(await mayRead(), 403, "a share ends with its owner's account");
  },
);
