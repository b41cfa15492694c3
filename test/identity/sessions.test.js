import { decodeProtectedHeader } from 'jose';
import t from 'tap';
import { signElement } from '#src/demo/saml.js';
import { bearer } from '../support/client.js';
import { startEndpoint } from '../support/endpoint.js';
import { principal, startService } from '../support/service.js';

const isIn = async (client) => (await client.get('api/authn/status')).json.authenticated;

t.test('a session is an encrypted JWT, as cookie or bearer token, and survives a restart', async (t) => {
  const service = await startService(t);
  const user = service.client();
  const { headers } = await user.tryLogin(principal('owl'));
  t.match(headers['set-cookie'], /fcs-session=.*; Path=\/; HttpOnly; SameSite=Lax/);
  t.match(decodeProtectedHeader(user.cookies.get('fcs-session')), { alg: 'dir', enc: 'A256GCM' });

  const exchanged = await user.post('api/authn/login');
  t.equal(exchanged.headers.authorization, `Bearer ${exchanged.json.token}`);
  await service.restart();
  t.match((await bearer(service, exchanged.json.token).get('api/authn/status')).json, {
    okay: true,
    authenticated: true,
    user: { userID: 'owl@a.example' },
  });
  t.match((await user.get('rest/user')).json, {
    authenticated: true,
    userId: 'owl@a.example',
    username: 'owl@a.example',
  });
  t.equal((await service.client().post('api/authn/login')).status, 401);
  t.equal(
    await isIn(bearer(service, `${exchanged.json.token.slice(0, -4)}AAAA`)),
    false,
    'a changed token is none',
  );
});

t.test("it ends after 30 idle minutes, after 8 hours, and at the provider's limit", async (t) => {
  const service = await startService(t);
  const limit = `SessionNotOnOrAfter="${new Date(Date.now() + 45 * 60_000).toISOString()}" $&`;
  const make = (xml) => signElement(xml.replace('AuthnInstant', limit), 'Response', service.providers[0].key);
  const [idle, busy, limited] = [
    await service.login('a'),
    await service.login('b'),
    await service.login('c', { make }),
  ];
  service.advance(29);
  t.same([await isIn(busy), await isIn(limited)], [true, true]);
  service.advance(2);
  t.equal(await isIn(idle), false);
  service.advance(15);
  t.same([await isIn(busy), await isIn(limited)], [true, false]);
  for (let minutes = 46; minutes < 478; minutes += 24) {
    service.advance(24);
    await isIn(busy);
  }
  t.equal(await isIn(busy), true, 'at 7:58');
  service.advance(3);
  t.equal(await isIn(busy), false, 'at 8:01');
});

t.test("logout ends the account's sessions on every device, for good", async (t) => {
  const service = await startService(t);
  const [phone, laptop, other] = [
    await service.login('owl'),
    await service.login('owl'),
    await service.login('fox'),
  ];
  t.equal(await isIn(phone), true, 'a second login leaves the first');
  t.equal((await laptop.post('api/authn/logout')).status, 204);
  await service.login('owl');
  t.same([await isIn(phone), await isIn(laptop), await isIn(other)], [false, false, true]);
  t.match(await other.post('logout?redirect=https://evil.example/'), { status: 303, location: /^\/$/ });
  t.equal(await isIn(other), false);
});

t.test('a change with the cookie is refused when it comes from another site', async (t) => {
  const service = await startService(t);
  const user = await service.login('owl');
  const statusWith = async (headers, client = user) =>
    (await client.post('api/authn/login', { headers })).status;
  for (const headers of [
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    { origin: 'https://evil.example' },
    { origin: 'null' },
  ]) {
    t.equal(await statusWith(headers), 403, JSON.stringify(headers));
  }
  t.equal(await statusWith({ 'sec-fetch-site': 'same-origin', origin: new URL(service.url).origin }), 200);
  t.equal(await statusWith({}), 200, 'no browser');
  t.equal(
    await statusWith({ origin: 'https://portal.example' }, bearer(service, user.cookies.get('fcs-session'))),
    200,
    'no cookie',
  );
  await user.get('logout', { headers: { 'sec-fetch-site': 'cross-site' } });
  t.equal(await isIn(user), true, 'a link on another site logs nobody out');
});

t.test('sessions and tokens of another deployment or a blocked provider are refused', async (t) => {
  const service = await startService(t);
  const user = await service.login('owl');
  const script = await user.script();
  const both = async () => [await isIn(user), await isIn(script)];
  await service.restart({ publicUrl: 'http://staging.example/' });
  t.same(await both(), [false, false], 'even with the same keys and database');
  await service.restart({ publicUrl: service.url });
  t.same(await both(), [true, true]);
  await service.restart({ login: { blockedProviders: [service.providers[0].entityID] } });
  t.same(await both(), [false, false]);
  await t.rejects(service.login('owl'), /no identity provider that this service knows and admits/);
});

t.test('on https, cookies are Secure and browsers are told to stay there', async (t) => {
  const service = await startService(t, { publicUrl: 'https://search.example.org/' });
  const user = service.client();
  const { headers } = await user.tryLogin(principal('owl'));
  t.match(headers, {
    'set-cookie': /__Host-fcs-session=.*; Secure/,
    'strict-transport-security': 'max-age=31536000',
    'x-content-type-options': 'nosniff',
    'x-frame-options': 'DENY',
  });
  t.equal(await isIn(user), true);
});

t.test('the account page shows what was released and dropped, and whom to ask', async (t) => {
  const service = await startService(t, { endpoints: [await startEndpoint(t)] });
  const user = await service.login({
    ...principal('owl', 'b.example'),
    eduPersonScopedAffiliation: ['member@a.example'],
  });
  const { text } = await user.get('account');
  for (const part of [
    'released no identifier',
    'member@a.example',
    'owl@b.example',
    'The scope b.example is not',
    'mailto:help@a.example',
  ])
    t.match(text, part);
  t.match((await user.get('')).text, 'Resources that need a personal identifier stay closed');
});
