import { createPrivateKey, randomUUID } from 'node:crypto';
import { createAccessCheck, createVerifier } from 'fcs-aggregator/verifier';
import { SignJWT, UnsecuredJWT } from 'jose';
import t from 'tap';
import { generateRsaKey } from '#src/crypto/rsa.js';
import { readEnvelope } from '#src/sru/envelope.js';
import { signClaims } from '#src/tokens/endpoint-tokens.js';
import { toSigningKey } from '#src/tokens/key-file.js';
import { keyPair } from '../support/basics.js';
import { startServer } from '../support/endpoint.js';

const [first, second] = await Promise.all(
  ['signing', 'java'].map(async (name) => toSigningKey(createPrivateKey((await keyPair(name)).key))),
);
const publicKey = first.publicKey.export({ type: 'spki', format: 'pem' });
const names = { audience: 'https://endpoint.example/sru', issuer: 'https://aggregator.example/' };
let time = 1_000_000_000_000;
const now = () => time;

const claims = (more) => ({
  iss: names.issuer,
  aud: names.audience,
  sub: 'owl@a.example',
  exp: time / 1000 + 15,
  jti: randomUUID(),
  ...more,
});
const headers = (token) => ({ authentication: `Bearer ${token}` });
const signed = async (more, { privateKey, kid } = first, alg = 'RS256') =>
  headers(await new SignJWT(claims(more)).setProtectedHeader({ alg, kid }).sign(privateKey));

t.test('it cannot be built without a key, an audience and an issuer', async (t) => {
  t.throws(() => createVerifier(names), /needs a key/);
  t.throws(() => createVerifier({ ...names, publicKey, audience: '' }), /needs the audience/);
  t.throws(() => createVerifier({ audience: names.audience, publicKey }), /needs the issuer/);
  t.throws(() => createVerifier({ ...names, publicKey: 'key.pem' }), /must be PEM/);
  t.throws(
    () => createVerifier({ ...names, jwksUrl: 'http://aggregator.example/jwks.json' }),
    /must be https/,
  );
});

t.test('a good token gives the caller, and every bad one diagnostic 3', async (t) => {
  const verifier = createVerifier({
    ...names,
    publicKey: `\ufeff${publicKey.replaceAll('\n', '\r\n')}`,
    now,
  });
  const used = await signed({ permissions: ['licence.academic'] });
  t.match(await verifier.check(new Headers(used), 'personalIdentifier'), {
    allowed: true,
    caller: { userID: 'owl@a.example', permissions: ['licence.academic'] },
  });
  t.match(await verifier.check(await signed(), 'authOnly'), {
    allowed: true,
    caller: { authenticated: true, userID: undefined },
  });
  t.match(await verifier.check({}, 'none'), { allowed: true, caller: { authenticated: false } });
  t.match(await verifier.check({}, 'authonly'), { allowed: false }, 'a misspelt restriction is not open');

  const bad = {
    'no token': {},
    'the other header': { authorization: (await signed()).authentication },
    repeated: used,
    'another audience': await signed({ aud: `${names.audience}/` }),
    'another issuer': await signed({ iss: 'https://other.example/' }),
    'another key': await signed({}, { ...second, kid: first.kid }),
    'another algorithm': await signed({}, first, 'PS256'),
    'the public key as an HMAC secret': await signed({}, { privateKey: Buffer.from(publicKey) }, 'HS256'),
    unsigned: headers(new UnsecuredJWT(claims()).encode()),
    expired: await signed({ exp: time / 1000 - 6 }),
    'never expiring': await signed({ exp: undefined }),
    'not yet valid': await signed({ nbf: time / 1000 + 6 }),
    'no subject': await signed({ sub: '' }),
  };
  for (const [name, sent] of Object.entries(bad))
    t.match(await verifier.check(sent, 'personalIdentifier'), { allowed: false, diagnostic: 3 }, name);

  const refusal = await verifier.check(
    await signed(),
    'personalIdentifier',
    ({ userID }) => userID === 'fox@a.example',
  );
  for (const version of ['1.2', '2.0']) {
    t.match(readEnvelope({ status: 200, headers: {}, body: Buffer.from(refusal.toXml(version)) }), {
      version,
      diagnostics: [{ uri: 'info:srw/diagnostic/1/68' }],
    });
  }
});

t.test('keys of more than 2048 bits work on both sides', async (t) => {
  const large = await toSigningKey(await generateRsaKey(3072));
  const verifier = createVerifier({
    ...names,
    publicKey: large.publicKey.export({ type: 'spki', format: 'pem' }),
    now,
  });
  t.ok((await verifier.check(headers(await signClaims(claims(), large)), 'authOnly')).allowed);
});

t.test('the replay cache is bounded, and refuses rather than forgets', async (t) => {
  const verifier = createVerifier({ ...names, publicKey, now, replayCacheSize: 2 });
  const allowed = async () => (await verifier.check(await signed(), 'authOnly')).allowed;
  t.same([await allowed(), await allowed(), await allowed()], [true, true, false]);
  time += 30_000;
  t.ok(await allowed());
});

t.test('it follows a rotation, and keeps its last keys while the JWKS is away', async (t) => {
  let active = first;
  const jwks = await startServer(t, () => JSON.stringify({ keys: [active.jwk] }), { tls: false });
  const verifier = createVerifier({ ...names, jwksUrl: jwks.origin, now });
  const takes = async (key) => (await verifier.check(await signed({}, key), 'authOnly')).allowed;
  t.same(
    [await takes(first), await takes(second), await takes(second), jwks.requests.length],
    [true, false, false, 1],
    'unknown keys cause no flood',
  );
  active = second;
  time += 3000;
  t.same([await takes(second), await takes(first)], [true, false]);
  active = first;
  time += 3_600_000;
  t.notOk(await takes(second), 'a retired key is refused, also in the first request after a quiet hour');
  active = second;
  time += 3000;
  t.ok(await takes(second));
  jwks.close();
  time += 3_600_000;
  t.same([await takes(first), await takes(second)], [false, true]);
});

t.test('a fault at the decision point is neither a yes nor a no', async (t) => {
  const { origin } = await startServer(
    t,
    ({ url }, response) => void response.writeHead(Number(url.split('/')[2])).end(),
    { tls: false },
  );
  const mayRead = createAccessCheck({ aggregatorUrl: origin, id: 'centre', secret: 'secret' });
  t.same([await mayRead({ token: 'a' }, '200'), await mayRead({ token: 'a' }, '403')], [true, false]);
  for (const status of ['401', '404', '500'])
    await t.rejects(mayRead({ token: 'a' }, status), new RegExp(`answered ${status}`));
  const verifier = createVerifier({ ...names, publicKey, now });
  t.match(await verifier.check(await signed(), 'personalIdentifier', (caller) => mayRead(caller, '500')), {
    allowed: false,
    diagnostic: 2,
    cause: { message: /answered 500/ },
  });
});
