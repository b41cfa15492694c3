import t from 'tap';
import { startService } from '../support/service.js';

const secret = 'proxy-secret-0123456789';
const SESSION = {
  'x-proxy-secret': secret,
  'shib-session-id': '_1',
  'shib-identity-provider': 'https://idp.a.example/',
  eppn: '',
  'persistent-id': '(null)',
  mail: '',
};
const behindProxy = (t, more) =>
  startService(t, { login: { saml: undefined, shibboleth: { secret, ...more } } });

async function logIn(service, headers) {
  const client = service.client();
  const sent = Object.fromEntries(
    Object.entries({ ...SESSION, ...headers }).filter(([, value]) => value !== undefined),
  );
  return {
    client,
    ...(await client.get('login?redirect=/account', { headers: sent })),
    user: await client.user(),
  };
}

t.test('headers log in only beside the right secret', async (t) => {
  const service = await behindProxy(t);
  const eppn = 'owl@a.example';
  t.match(await logIn(service, { eppn }), { location: '/account', user: { userID: eppn } });
  for (const wrong of [undefined, '', `${secret}x`])
    t.match(await logIn(service, { eppn, 'x-proxy-secret': wrong }), { status: 403, user: null });
  t.equal(
    (await service.client().get('rest/user', { headers: { ...SESSION, eppn } })).json.authenticated,
    false,
    'and only at /login',
  );
  t.equal((await logIn(await startService(t), { eppn })).user, null, 'without the key they mean nothing');
});

t.test('values are split and decoded as the SP writes them', async (t) => {
  const asNodeReadsIt = Buffer.from('Jörg\\; Œ').toString('latin1');
  const plain = await logIn(await behindProxy(t), {
    mail: 'z@a.example;m@a.example',
    displayname: asNodeReadsIt,
  });
  t.match(plain.user, { userID: 'm@a.example', displayName: 'Jörg; Œ' });
  const encoded = await logIn(await behindProxy(t, { urlEncoded: true }), {
    eppn: 'o%40a.example',
    displayname: 'J%C3%B6rg%3B',
  });
  t.match(encoded.user, { userID: 'o@a.example', displayName: 'Jörg;' });
});

t.test('a stripped identifier header is refused, and no session leads to the SP', async (t) => {
  const service = await behindProxy(t);
  t.match(await logIn(service, { eppn: undefined, mail: 'm@a.example' }), {
    status: 403,
    text: 'did not send the header eppn',
    user: null,
  });
  t.match(await logIn(service, { 'shib-session-id': '' }), {
    location: /^\/Shibboleth.sso\/Login\?target=http/,
    user: null,
  });
  const { client } = await logIn(service, {});
  t.equal(
    (await client.post('logout')).location,
    `/Shibboleth.sso/Logout?return=${encodeURIComponent(service.url)}`,
  );
});

t.test('the same person gets the same userID in both modes', async (t) => {
  const [direct, proxied] = [
    await startService(t),
    await behindProxy(t, { metadata: [{ file: 'providers.xml' }] }),
  ];
  const { userID } = await (await direct.login({ eduPersonTargetedID: ['t-1'] })).user();
  t.equal(
    (await logIn(proxied, { 'persistent-id': `https://idp.a.example/!${direct.url}saml/metadata!t-1` })).user
      .userID,
    userID,
  );
  t.equal(
    (await logIn(proxied, { mail: 'fox@b.example', 'persistent-id': 'https://idp.b.example/!sp!t' })).user
      .userID,
    null,
  );
});
