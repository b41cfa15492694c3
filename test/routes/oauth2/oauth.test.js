import t from 'tap';
import { basic, bearer } from '../../support/client.js';
import { startEndpoint } from '../../support/endpoint.js';
import {
  ASK,
  authorizePath,
  CENTRE,
  code_verifier,
  newCode,
  oauthTokens,
  PORTAL,
  redeem,
  tokenRequest,
} from '../../support/oauth.js';
import { principal, startService } from '../../support/service.js';

const OTHER = { ...PORTAL, id: 'other' };
const BROWSER_APP = { id: 'app', redirectUris: PORTAL.redirectUris };
const endpoint = await startEndpoint(t);
const service = await startService(t, {
  endpoints: [endpoint],
  clients: [PORTAL, OTHER, BROWSER_APP],
  resourceServers: [CENTRE],
});

const works = async (token) => (await bearer(service, token).get('rest/user')).status === 200;
const refresh = (refresh_token, more, client) =>
  tokenRequest(service, { grant_type: 'refresh_token', refresh_token, ...more }, client);
const answerIn = ({ location }) => Object.fromEntries(new URL(location).searchParams);

t.test(
  'consent is asked after login, remembered, and asked again for more scopes or after revoking',
  async (t) => {
    t.match(
      (await service.client().get(authorizePath())).location,
      /^\/login\?redirect=%2Foauth2%2Fauthorize/,
    );
    const user = await service.login('consenting');
    t.match((await user.get(authorizePath())).text, 'Let Example Portal act for you?');
    t.match(answerIn(await user.post('oauth2/authorize', { form: { ...ASK, decision: 'deny' } })), {
      error: 'access_denied',
      state: 'xyz',
      code: undefined,
    });
    t.equal(
      (
        await user.post('oauth2/authorize', {
          form: { ...ASK, decision: 'allow' },
          headers: { origin: 'https://portal.example' },
        })
      ).status,
      403,
    );
    const { access_token } = await oauthTokens(user);
    t.match(answerIn(await user.get(authorizePath())), { code: /^fcs_ac_/, state: 'xyz', iss: service.url });
    t.equal((await user.get(authorizePath({ scope: 'search,read' }))).status, 200);

    const [grant] = (await user.get('api/tokens')).json;
    t.match(grant, { kind: 'application', name: 'Example Portal', scopes: ['search'] });
    await user.delete(`api/tokens/${grant.id}`);
    t.same([await works(access_token), (await user.get(authorizePath())).status], [false, 200]);
  },
);

t.test('a wrong client or redirect URI leads nowhere, and other faults go back to the client', async (t) => {
  const user = await service.login('owl');
  const uri = ASK.redirect_uri;
  for (const wrong of [
    { client_id: 'nobody' },
    { redirect_uri: `${uri}/` },
    { redirect_uri: `${uri}?x=1` },
    { redirect_uri: uri.toUpperCase() },
  ]) {
    t.match(
      await user.get(authorizePath(wrong)),
      { status: 400, location: undefined },
      JSON.stringify(wrong),
    );
  }
  const faults = [
    [{ response_type: 'token' }, 'unsupported_response_type'],
    [{ code_challenge: '' }, 'invalid_request'],
    [{ code_challenge_method: 'plain' }, 'invalid_request'],
    [{ scope: 'delete' }, 'invalid_scope'],
  ];
  for (const [wrong, error] of faults) {
    t.equal(answerIn(await user.get(authorizePath(wrong))).error, error);
    t.equal(await newCode(user, wrong), null);
  }
});

t.test('a code needs its verifier, redirect URI and client, and works once', async (t) => {
  const user = await service.login('owl');
  const errorOf = async (more, client) =>
    (await redeem(service, await newCode(user), more, client)).json.error;
  t.equal(await errorOf({ code_verifier: 'w'.repeat(50) }), 'invalid_grant');
  t.equal(await errorOf({ code_verifier: '' }), 'invalid_grant');
  t.equal(await errorOf({ redirect_uri: 'https://portal.example/other' }), 'invalid_grant');
  t.equal(await errorOf({}, OTHER), 'invalid_grant');
  t.equal(await errorOf({}, { ...PORTAL, secret: '' }), 'invalid_client', 'PKCE does not excuse the secret');
  t.equal(await errorOf({ grant_type: 'password' }), 'unauthorized_client');

  const code = await newCode(user, { scope: 'search,read' });
  const { json, headers } = await redeem(service, code);
  t.match(
    [json, headers],
    [{ token_type: 'Bearer', scope: 'search read', expires_in: Number }, { 'cache-control': 'no-store' }],
  );
  t.ok(await works(json.access_token));
  t.equal((await redeem(service, code)).json.error, 'invalid_grant');
  t.notOk(await works(json.access_token), 'a second use revokes what the first gave');

  const form = {
    grant_type: 'authorization_code',
    client_id: 'app',
    code: await newCode(user, { client_id: 'app' }),
    code_verifier,
    redirect_uri: ASK.redirect_uri,
  };
  const asApp = await service
    .client()
    .post('oauth2/token', { form, headers: { origin: 'https://portal.example' } });
  t.match(
    asApp,
    { status: 200, headers: { 'access-control-allow-origin': 'https://portal.example' } },
    'a browser application needs no secret',
  );
});

t.test('refresh tokens rotate, and reuse revokes the family and no other', async (t) => {
  const user = await service.login('owl');
  const [first, unrelated] = [await oauthTokens(user, { scope: 'search read' }), await oauthTokens(user)];
  t.equal((await refresh(first.refresh_token, {}, OTHER)).json.error, 'invalid_grant');
  t.equal((await refresh(first.refresh_token, { scope: 'write' })).json.error, 'invalid_scope');
  const second = (await refresh(first.refresh_token, { scope: 'read' })).json;
  const third = (await refresh(second.refresh_token)).json;
  t.same([second.scope, third.scope, await works(third.access_token)], ['read', 'search read', true]);
  t.equal((await refresh(first.refresh_token)).json.error, 'invalid_grant');
  t.same(
    [
      await works(third.access_token),
      (await refresh(third.refresh_token)).status,
      await works(unrelated.access_token),
    ],
    [false, 400, true],
  );

  const raced = await Promise.all([1, 2, 3].map(() => refresh(unrelated.refresh_token)));
  const alive = await Promise.all(raced.map(({ json }) => works(json.access_token)));
  t.same(alive, [false, false, false], 'also when the uses come at once');
});

t.test('client credentials never count as a logged-in user', async (t) => {
  const { json } = await tokenRequest(service, { grant_type: 'client_credentials', scope: 'search,read' });
  t.match(json, { scope: 'search read', refresh_token: undefined });
  const client = bearer(service, json.access_token);
  t.same(
    (await client.search(endpoint.ids)).map(({ accessProblem }) => accessProblem?.code),
    [undefined, 'login-required', 'login-required'],
  );
  t.equal((await client.get('rest/user')).json.authenticated, false);
});

t.test('tokens are introspected and revoked by those whom they concern', async (t) => {
  const user = await service.login({ ...principal('fox'), displayName: ['Demo Fox'] });
  const { access_token: token, refresh_token } = await oauthTokens(user);
  const introspect = async (party, asked = token) =>
    (await basic(service, party).post('oauth2/introspect', { form: { token: asked } })).json;
  for (const party of [CENTRE, PORTAL])
    t.match(await introspect(party), {
      active: true,
      sub: 'fox@a.example',
      client_id: 'portal',
      scope: 'search',
    });
  t.strictSame(
    [await introspect(OTHER), await introspect(CENTRE, refresh_token)],
    [{ active: false }, { active: false }],
  );
  t.equal((await introspect({ id: 'app', secret: '' })).error, 'invalid_client');

  const tokeninfo = (party) => basic(service, party).get(`oauth2/v1/tokeninfo?access_token=${token}`);
  const { expires_in, ...info } = (await tokeninfo(CENTRE)).json;
  t.ok(Math.abs(expires_in - Date.now() - 3_600_000) < 120_000, 'the time of expiry, as in the document');
  t.strictSame(info, {
    principal: {
      name: 'fox@a.example',
      attributes: { IDENTITY_PROVIDER: 'https://idp.a.example/', DISPLAY_NAME: 'Demo Fox' },
      adminPrincipal: false,
      groups: [],
      roles: [],
    },
    scopes: ['search'],
    audience: 'portal',
  });
  t.equal((await tokeninfo(PORTAL)).status, 401);

  const revoke = (client) => basic(service, client).post('oauth2/revoke', { form: { token: refresh_token } });
  t.same([(await revoke(OTHER)).status, await works(token)], [400, true]);
  t.same([(await revoke(PORTAL)).status, await works(token)], [200, false]);
});

t.test('a code that comes again after it has expired still revokes its tokens', async (t) => {
  const code = await newCode(await service.login('owl'));
  const { access_token } = (await redeem(service, code)).json;
  service.advance(5);
  t.same(
    [await works(access_token), (await redeem(service, code)).status, await works(access_token)],
    [true, 400, false],
  );
});

t.test('codes and access tokens expire, and a client that is removed loses its tokens', async (t) => {
  const user = await service.login('owl');
  const [code, tokens] = [await newCode(user), await oauthTokens(user)];
  service.advance(2);
  t.equal((await redeem(service, code)).json.error, 'invalid_grant');
  t.ok(await works(tokens.access_token));
  service.advance(60);
  t.notOk(await works(tokens.access_token));
  service.advance(-62);
  await service.restart({ clients: [OTHER] });
  t.notOk(await works(tokens.access_token));
});
