// What a browser cannot show as well. test/interop/forms.interop.js has every form in Chromium.
import t from 'tap';
import { startEndpoint } from '../../support/endpoint.js';
import { startService } from '../../support/service.js';

const endpoint = await startEndpoint(t);
const service = await startService(t, {
  endpoints: [endpoint],
  administrators: ['boss@a.example'],
});
const [owl, boss, anyone] = [await service.login('owl'), await service.login('boss'), service.client()];

/** The hidden fields that a page gives each of its forms. */
async function marksOf(client, page = 'account') {
  const { text } = await client.get(page);
  const valueOf = (name) => new RegExp(`name="${name}" value="([^"]+)"`).exec(text)[1];
  return { shownTo: valueOf('shownTo'), formId: valueOf('formId') };
}

t.test('a refused form can be sent again, and another input is another form', async (t) => {
  const marks = await marksOf(owl);
  const { status, text } = await owl.post('account/tokens', {
    form: { ...marks, name: ' ', expiresInDays: '9999' },
  });
  t.same(
    [status, [...text.matchAll(/id="fault-(\w+)"/g)].map(([, name]) => name)],
    [400, ['name', 'expiresInDays', 'scopes']],
  );
  for (const name of ['A', 'B', 'A']) await owl.post('account/groups', { form: { ...marks, name } });
  t.same(
    (await owl.get('api/groups')).json.map(({ name }) => name),
    ['A', 'B'],
  );
});

t.test('a script that posts without the hidden fields is served each time', async (t) => {
  const mole = await service.login('mole');
  for (const name of ['Same', 'Same']) await mole.post('account/groups', { form: { name } });
  t.equal((await mole.get('api/groups')).json.length, 2);
  t.match(await mole.post('account/groups', { form: {} }), {
    status: 400,
    text: 'The parameter name is missing',
  });
});

t.test('a second click on "Delete my data" is told that the data is deleted', async (t) => {
  const hare = await service.login('hare');
  const form = await marksOf(hare);
  const replies = [await hare.post('account/delete', { form }), await hare.post('account/delete', { form })];
  t.match(replies, [{ status: 303 }, { status: 303 }]);
  t.match((await hare.get('search')).text, 'Your data is deleted');
});

t.test('a take-down is undone to what was there before', async (t) => {
  const fox = await service.login('fox');
  const searchId = (await fox.search(endpoint.ids)).id;
  async function takenDown(action) {
    const { id } = (await fox.post('api/saved', { json: { searchId } })).json;
    await fox.post(`api/saved/${id}/${action}`);
    for (let times = 0; times < 2; times++) await boss.post(`admin/publications/${id}/take-down`);
    t.equal((await anyone.get(`api/saved/${id}`)).status, 404);
    return id;
  }
  const restored = async (id) => {
    await boss.post(`admin/publications/${id}/restore`);
    return (await anyone.get(`api/saved/${id}`)).json.visibility;
  };
  t.equal(await restored(await takenDown('publish')), 'public');
  const withdrawn = await takenDown('publish');
  await fox.post(`api/saved/${withdrawn}/unpublish`);
  t.equal(await restored(withdrawn), undefined, 'unless its owner has withdrawn it');
  const cited = await takenDown('publish-for-good');
  t.equal(await restored(cited), 'permanent');

  await fox.delete('api/account');
  await boss.post(`admin/publications/${cited}/take-down`);
  t.equal(await restored(cited), 'permanent', 'also without an owner');
  t.equal(
    (await boss.post(`admin/publications/${cited}/delete`)).status,
    404,
    'only what is down can be deleted',
  );
  await boss.post(`admin/publications/${cited}/take-down`);
  await boss.post(`admin/publications/${cited}/delete`);
  t.equal(await restored(cited), undefined);
});

// This is last, since it puts the clock forward.
t.test('a form that comes ten times at once makes one token, and each answer shows it', async (t) => {
  const form = { ...(await marksOf(owl)), name: 'Notebook', scopes: 'search' };
  const replies = await Promise.all(Array.from({ length: 10 }, () => owl.post('account/tokens', { form })));
  const [token, ...others] = new Set(replies.map(({ text }) => /fcs_pat_[\w-]+/.exec(text)[0]));
  t.same([others, (await owl.get('api/tokens')).json.length], [[], 1]);

  const stored = await service.parts.database.selectFrom('documents').selectAll().execute();
  t.notMatch(JSON.stringify(stored), new RegExp(`${token}|Notebook|${form.formId}`));
  t.equal((await anyone.post('account/tokens', { form })).status, 401, 'nobody else is shown it');
  t.equal((await boss.post('account/tokens', { form })).status, 409);

  service.advance(11);
  t.match(await owl.post('account/tokens', { form }), { status: 303, location: '/account#tokens' });
  const { text } = await owl.get('account');
  t.match([text, (await owl.get('api/tokens')).json.length], ['was sent before', 1]);
  t.notMatch((await owl.get('account')).text, 'was sent before', 'a notice is shown once');
});
