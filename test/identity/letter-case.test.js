import t from 'tap';
import { startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';

const endpoint = await startEndpoint(t);
const service = await startService(t, {
  endpoints: [endpoint],
  administrators: ['ADA@a.example'],
  roles: { reader: { when: { userID: ['Ada@A.*'] }, grants: ['licence.x'] } },
});
const as = (name) => service.login({ eduPersonPrincipalName: [name] });
const targeted = (value) => service.login({ eduPersonTargetedID: [value] });

t.test('spellings of a principal name are one account, and endpoints get the latest', async (t) => {
  const upper = await as('Ada@A.example');
  await upper.script();
  const { id } = await upper.search(endpoint.ids);
  t.equal(endpoint.last('named').claims.sub, 'Ada@A.example');
  await upper.post('api/saved', { json: { searchId: id } });
  await upper.post('api/groups', { json: { name: 'Own' } });

  const lower = await as('ada@a.example');
  for (const path of ['api/tokens', 'api/saved', 'api/groups', 'api/admin/tokens?owner=aDa@a.example'])
    t.equal((await lower.get(path)).json.length, 1, path);
  t.match((await lower.get('account')).text, 'licence.x');
  await lower.search(endpoint.ids);
  t.equal(endpoint.last('named').claims.sub, 'ada@a.example');
});

t.test('a member is added and removed under any spelling', async (t) => {
  const [owner, member] = [await as('owl@a.example'), await as('Fox@a.example')];
  const members = `api/groups/${(await owner.post('api/groups', { json: { name: 'g' } })).json.id}/members`;
  await owner.post(members, { json: { userID: 'FOX@a.example' } });
  t.equal((await member.get('api/groups')).json.length, 1);
  await owner.delete(`${members}/fox@A.example`);
  t.same((await member.get('api/groups')).json, []);
});

t.test('targeted ids keep their case, and so do letters beyond ASCII', async (t) => {
  for (const [one, other] of [
    [await targeted('aB'), await targeted('ab')],
    [await as('\u212aim@a.example'), await as('kim@a.example')],
  ]) {
    await one.post('api/groups', { json: { name: 'g' } });
    t.same((await other.get('api/groups')).json, []);
  }
});
