import t from 'tap';
import { bearer } from '../support/client.js';
import { startEndpoint } from '../support/endpoint.js';
import { oauthTokens, PORTAL, tokenRequest } from '../support/oauth.js';
import { startService } from '../support/service.js';

const DAY = 24 * 60;
const statusOf = async (client) => (await client.get('rest/user')).status;

t.test('a personal token searches as its owner until it is revoked', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, { endpoints: [endpoint] });
  const [owl, fox] = [await service.login('owl'), await service.login('fox')];
  const { status, json } = await owl.post('api/tokens', { json: { name: 'Notebook', scopes: ['search'] } });
  t.match([status, json], [201, { id: String, token: /^fcs_pat_[\w-]{43}$/ }]);
  t.match((await owl.get('api/tokens')).json, [
    { id: json.id, name: 'Notebook', scopes: ['search'], lastUsedAt: null, token: undefined },
  ]);
  t.notMatch(
    JSON.stringify(await service.parts.database.selectFrom('secrets').selectAll().execute()),
    json.token.slice(8),
    'only its hash is stored',
  );

  const script = bearer(service, json.token);
  await script.search([endpoint.id('named')]);
  t.equal(endpoint.last('named').claims.sub, 'owl@a.example');
  t.match((await owl.get('api/tokens')).json, [{ lastUsedAt: /^20/ }]);
  t.same([(await fox.get('api/tokens')).json, (await fox.delete(`api/tokens/${json.id}`)).status], [[], 404]);
  t.equal((await owl.delete(`api/tokens/${json.id}`)).status, 204);
  t.match(await script.post('rest/search', { form: { query: 'a', 'resourceIds[]': endpoint.ids } }), {
    status: 401,
    headers: { 'www-authenticate': /invalid_token/ },
  });
});

t.test('tokens last 30 days, 90 at most, outlive a logout and keep to their scopes', async (t) => {
  const endpoint = await startEndpoint(t);
  const service = await startService(t, { endpoints: [endpoint] });
  const owl = await service.login('owl');
  const make = (more) => owl.post('api/tokens', { json: { name: 'a', scopes: ['read'], ...more } });
  for (const wrong of [
    { expiresInDays: 91 },
    { expiresInDays: 0 },
    { scopes: ['admin'] },
    { scopes: [] },
    { name: ' ' },
  ])
    t.equal((await make(wrong)).status, 400, JSON.stringify(wrong));
  const [usual, long] = [
    bearer(service, (await make()).json.token),
    bearer(service, (await make({ expiresInDays: 90 })).json.token),
  ];
  await t.rejects(usual.search(endpoint.ids), /403.*lacks the scope search/);
  await owl.post('api/authn/logout');
  const both = async (days) => (service.advance(days * DAY), [await statusOf(usual), await statusOf(long)]);
  t.same(
    [await both(29.9), await both(0.2), await both(60)],
    [
      [200, 200],
      [401, 200],
      [401, 401],
    ],
  );
});

t.test('delegated access can be turned off for an endpoint, or wholly', async (t) => {
  const [strict, easy] = await Promise.all([startEndpoint(t), startEndpoint(t)]);
  const service = await startService(t, {
    endpoints: [{ url: strict.url, delegatedAccess: false }, easy],
    clients: [PORTAL],
  });
  const owl = await service.login('owl');
  const script = await owl.script(['search', 'read']);
  t.same(
    (await script.search([strict.id('auth'), easy.id('auth')])).map(
      ({ accessProblem }) => accessProblem?.code,
    ),
    ['delegation-refused', undefined],
  );
  t.equal(strict.last('auth').token, undefined);
  const inSession = await owl.search([strict.id('auth')]);
  t.equal(inSession[0].records.length, 3);
  t.equal(
    (await script.get(`rest/search/${inSession.id}`)).status,
    404,
    "nor can a token read the session's hits",
  );
  const saved = (await owl.post('api/saved', { json: { searchId: inSession.id } })).json;
  t.match((await script.get(`api/saved/${saved.id}`)).json.results, [{ withheld: true }]);

  await service.restart({ delegation: { enabled: false } });
  t.equal(await statusOf(script), 401);
  await t.rejects(owl.script(), /turned delegated access off/);
  t.equal((await tokenRequest(service, { grant_type: 'client_credentials' })).status, 403);
});

t.test("an administrator lists and revokes anyone's tokens, and sees counts per client", async (t) => {
  const service = await startService(t, { administrators: ['owl@a.example'], clients: [PORTAL] });
  const [owl, fox] = [await service.login('owl'), await service.login('fox')];
  const scripts = [
    await fox.script(),
    await fox.script(),
    bearer(service, (await oauthTokens(fox)).access_token),
    await owl.script(),
  ];
  t.match(await fox.get('api/admin/tokens'), { status: 403, json: { message: 'aggregator.admin' } });
  t.equal(
    (await (await service.login({ mail: ['owl@a.example'] })).get('api/admin/tokens')).status,
    403,
    'a like mail address is no administrator',
  );
  t.same((await owl.get('api/admin/clients')).json, [
    { client: null, grants: 3, tokens: 3 },
    { client: 'portal', grants: 1, tokens: 1 },
  ]);
  t.equal((await owl.get('api/admin/tokens?owner=fox@a.example')).json.length, 3);
  await owl.delete(`api/admin/tokens/${scripts[0].tokenId}`);
  t.same(await Promise.all(scripts.map(statusOf)), [401, 200, 200, 200]);
  t.equal((await owl.delete('api/admin/tokens?owner=')).status, 400, "a missing owner is not everyone's");
  t.same((await owl.delete('api/admin/tokens?owner=fox@a.example')).json, { revoked: 2 });
  t.same(await Promise.all(scripts.map(statusOf)), [401, 401, 401, 200]);
});
