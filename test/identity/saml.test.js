import { createPublicKey, verify } from 'node:crypto';
import { once } from 'node:events';
import { get } from 'node:http';
import { deflateRawSync } from 'node:zlib';
import t from 'tap';
import { loginResponse, providerMetadata, readLoginRequest, signElement } from '#src/demo/saml.js';
import { keyPair } from '../support/basics.js';
import { ASSERTION, CBC, encrypt, GCM } from '../support/saml.js';
import { identityProvider, principal, startService } from '../support/service.js';

const service = await startService(t);
const [a, b] = service.providers;
const OWL = principal('owl');
const SHA_1 = {
  signature: 'http://www.w3.org/2000/09/xmldsig#rsa-sha1',
  digest: 'http://www.w3.org/2000/09/xmldsig#sha1',
};

const signResponse = (xml, algorithms) => signElement(xml, 'Response', a.key, algorithms);
const signAssertion = (xml, algorithms) => signElement(xml, 'Assertion', a.key, algorithms);
const edited = (pattern, replacement) => (xml) => signResponse(xml.replace(pattern, replacement));
const inMinutes = (minutes) => new Date(Date.now() + minutes * 60_000).toISOString();

t.test('each way of signing and encrypting logs in', async (t) => {
  const accepted = {
    'signed response': signResponse,
    'signed assertion': signAssertion,
    'both signed': (xml) => signResponse(signAssertion(xml)),
    'GCM in a signed response': async (xml) => signResponse(await encrypt(xml, GCM)),
    'CBC around a signed assertion': (xml) => encrypt(signAssertion(xml), CBC),
    'a clock two minutes ahead': edited(/NotBefore="[^"]*"/, `NotBefore="${inMinutes(2)}"`),
    'the MACE name of the attribute': edited(
      /urn:oid:[\d.]+/,
      'urn:mace:dir:attribute-def:eduPersonPrincipalName',
    ),
    'rsa-oaep with SHA-256': (xml) =>
      encrypt(signAssertion(xml), GCM, 'service', {
        keyEncryptionAlgorithm: 'http://www.w3.org/2009/xmlenc11#rsa-oaep',
        keyEncryptionDigest: 'sha256',
      }),
    'prefixes that the assertion inherits': (xml) =>
      encrypt(signAssertion(xml.replace(/(<saml:Assertion) xmlns:saml="[^"]*"/, '$1')), GCM),
    'an EncryptedAttribute': async (xml) =>
      signResponse(
        await encrypt(xml, GCM, 'service', {
          part: /<saml:Attribute .*Attribute>/,
          name: 'EncryptedAttribute',
        }),
      ),
    'a comment inside the value': edited('owl@', 'o<!-- x -->wl@'),
  };
  for (const [name, make] of Object.entries(accepted)) {
    t.equal((await (await service.login(OWL, { make })).user()).userID, 'owl@a.example', name);
  }
});

t.test('one response per check is refused, with its cause and a reference into the log', async (t) => {
  const evil = (xml) => ASSERTION.exec(xml)[0].replace('owl@', 'root@').replace(' ID="_', ' ID="_x');
  const refused = {
    'not XML': ['malformed', () => 'hello'],
    'a DTD': ['malformed', (xml) => `<!DOCTYPE x>${signResponse(xml)}`],
    'a logout message': ['malformed', (xml) => xml.replaceAll('samlp:Response', 'samlp:LogoutResponse')],
    unsigned: ['signature', (xml) => xml],
    'edited after signing': ['signature', (xml) => signResponse(xml).replace('owl@', 'root@')],
    "another provider's key": ['signature', (xml) => signElement(xml, 'Response', b.key)],
    'a second, unsigned assertion': [
      'signature',
      (xml) => signAssertion(xml).replace('<saml:Assertion', `${evil(xml)}$&`),
    ],
    'the signed assertion hidden in an extension': [
      'signature',
      (xml) => signAssertion(xml).replace(ASSERTION, `<samlp:Extensions>$&</samlp:Extensions>${evil(xml)}`),
    ],
    'encrypted but unsigned': ['signature', (xml) => encrypt(xml, GCM)],
    'encrypted for someone else': ['signature', (xml) => encrypt(signAssertion(xml), GCM, 'tls')],
    'SHA-1 signature': ['sha1', (xml) => signResponse(xml, SHA_1)],
    'SHA-1 digest': [
      'sha1',
      (xml) =>
        signResponse(xml, { ...SHA_1, signature: 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256' }),
    ],
    'SHA-1 inside the encryption': ['sha1', (xml) => encrypt(signAssertion(xml, SHA_1), GCM)],
    'failure status beside an assertion': ['status', edited('status:Success', 'status:Responder')],
    'another Destination': ['destination', edited('Destination="http', 'Destination="xhttp')],
    'signed without Destination': ['destination', edited(/Destination="[^"]*"/, '')],
    'another Recipient': ['recipient', edited('Recipient="http', 'Recipient="xhttp')],
    'another audience': ['audience', edited('<saml:Audience>', '$&x')],
    'no audience': ['audience', edited(/<saml:AudienceRestriction>.*<\/saml:AudienceRestriction>/, '')],
    "another response's issuer": ['issuer', edited(a.entityID, b.entityID)],
    "another assertion's issuer": [
      'issuer',
      edited(/(<saml:Assertion[^]*?<saml:Issuer>)[^<]*/, `$1${b.entityID}`),
    ],
    unsolicited: ['request', edited(/ InResponseTo="[^"]*"/g, '')],
    'for another request': ['request', edited(/InResponseTo="_/g, '$&x')],
    'an assertion for another request': [
      'request',
      (xml) => signAssertion(xml.replace(/(Recipient="[^"]*" InResponseTo="_)/, '$1x')),
    ],
    'a confirmation for no request': [
      'confirmation',
      edited(/(Recipient="[^"]*") InResponseTo="[^"]*"/, '$1'),
    ],
    'a cipher that we do not offer': [
      'encryption',
      async (xml) => signResponse((await encrypt(xml, CBC)).replace('rsa-oaep-mgf1p', 'rsa-1_5')),
    ],
    'issued long ago': ['time', edited(/IssueInstant="[^"]*"/g, `IssueInstant="${inMinutes(-9)}"`)],
    'a time that is no date': ['time', edited(/NotBefore="[^"]*"/, 'NotBefore="1"')],
    'an unknown condition': ['malformed', edited('</saml:Conditions>', '<saml:Condition/>$&')],
    'a subject in another namespace': ['malformed', edited(/saml:Subject>/g, 'samlp:Subject>')],
    'a signed assertion from another login beside this one': [
      'request',
      (xml) => {
        const other = signAssertion(
          xml
            .replace(/(Recipient="[^"]*" InResponseTo="_)/, '$1x')
            .replaceAll(' ID="_', '$&x')
            .replace('owl@', 'ada@'),
        );
        return signAssertion(xml).replace('</samlp:Response>', `${ASSERTION.exec(other)[0]}$&`);
      },
    ],
    'not bearer': ['bearer', edited('cm:bearer', 'cm:holder-of-key')],
    'no SubjectConfirmation': [
      'bearer',
      edited(/<saml:SubjectConfirmation .*<\/saml:SubjectConfirmation>/, ''),
    ],
    'no AuthnStatement': ['statement', edited(/<saml:AuthnStatement.*<\/saml:AuthnStatement>/, '')],
    expired: ['time', edited(/NotOnOrAfter="[^"]*"/g, `NotOnOrAfter="${inMinutes(-4)}"`)],
    'not yet valid': ['time', edited(/NotBefore="[^"]*"/, `NotBefore="${inMinutes(4)}"`)],
    'a session that is over': [
      'session',
      edited('AuthnInstant', `SessionNotOnOrAfter="${inMinutes(-1)}" $&`),
    ],
  };
  for (const [name, [code, make]] of Object.entries(refused)) {
    const client = service.client();
    const { status, text } = await client.tryLogin(OWL, { make });
    const reference = /id="reference">([^<]*)/.exec(text)?.[1];
    const logged = service.log.find(({ reqId, msg }) => reqId === reference && msg === 'login refused');
    t.same([status, logged?.code, await client.user()], [403, `login_${code}`, null], name);
  }
  t.notMatch(JSON.stringify(service.log), /saml:Assertion|PHNhbWxw/, 'no assertion is logged');
});

t.test('a response works once, and only in the browser that asked for it', async (t) => {
  const client = service.client();
  const login = await client.beginLogin(a);
  const xml = signResponse(loginResponse(a, login.request, OWL));
  const twice = await Promise.all([client.finishLogin(login, xml), client.finishLogin(login, xml)]);
  t.same(twice.map(({ status }) => status).sort(), [303, 403], 'replayed');
  t.match(
    (await client.finishLogin(await client.beginLogin(a), xml)).text,
    'does not answer the request of this login',
  );

  const victim = service.client();
  await victim.beginLogin(a);
  const foreign = await service.client().beginLogin(a);
  t.match(
    (await victim.finishLogin(foreign, signResponse(loginResponse(a, foreign.request, OWL)))).text,
    'begun in another browser',
  );
  t.equal(await victim.user(), null);

  const late = await client.beginLogin(a);
  service.advance(31);
  t.match(
    (await client.finishLogin(late, signResponse(loginResponse(a, late.request, OWL)))).text,
    'came too late',
  );
  service.advance(-31);
});

t.test("the strategy's other modes cannot be reached", async (t) => {
  const client = service.client();
  t.equal((await client.post('saml/acs')).status, 400, 'an empty post starts no login');
  t.equal((await client.post('saml/acs', { form: { SAMLRequest: 'x' } })).status, 400);
  const { location } = await client.beginLogin(a, {
    SAMLRequest: 'x',
    SAMLResponse: 'y',
    RelayState: 'mine',
  });
  t.match(location, /^https:\/\/idp.a.example\/sso\?SAMLRequest=.*&RelayState=[\w-]{43}$/);
});

t.test('a login comes back to its place on this site, and to no other', async (t) => {
  const targetOf = async (query) => (await service.client().tryLogin(OWL, { query })).location;
  t.equal(await targetOf({ redirect: '/account' }), '/account');
  t.equal(await targetOf({ redirect: 'https://evil.example/' }), '/');
  t.equal(await targetOf({ query: 'cat' }), '/?query=cat', "the official frontend's link");
});

t.test('a browser that came as localhost is first sent to the name that will get its cookie', async (t) => {
  const { port } = new URL(service.url);
  const headers = { host: `localhost:${port}`, 'sec-fetch-mode': 'navigate' };
  const [response] = await once(get(`${service.url}login?redirect=/saved`, { headers }), 'response');
  t.equal(response.resume().headers.location, `${service.url}login?redirect=/saved`);
});

t.test("a persistent NameID is a targeted id, and an attribute cannot pose as the profile's", async (t) => {
  const persistent = await service.login({}, { make: edited(/transient">[^<]*/, 'persistent">p-1') });
  t.equal((await persistent.user()).userID, `${a.entityID}!${service.url}saml/metadata!p-1`);
  const asText = edited(/<saml:NameID[^>]*persistent">p-1<\/saml:NameID>/, (element) =>
    element.replaceAll('<', '&lt;'),
  );
  t.same(
    await (await service.login({ eduPersonTargetedID: ['p-1'] }, { make: asText })).user(),
    await persistent.user(),
    'also as escaped text',
  );
  const posing = await service.login(
    { displayName: [b.entityID] },
    { make: edited(/Name="urn:oid:[\d.]+"/, 'Name="issuer"') },
  );
  t.match(await posing.user(), { provider: a.entityID, userID: null });
});

t.test('SHA-1 is accepted from the providers that are named', async (t) => {
  const lenient = await startService(t, { login: { saml: { allowSha1: [a.entityID] } } });
  const statusAt = async (provider) =>
    (
      await lenient
        .client()
        .tryLogin({}, { provider, make: (xml) => signElement(xml, 'Response', provider.key, SHA_1) })
    ).status;
  t.same([await statusAt(a), await statusAt(b)], [303, 403]);
});

t.test('keys roll over on both sides, and an existing registration is kept', async (t) => {
  const [next, old, second] = await Promise.all([
    keyPair('service-next'),
    keyPair('service'),
    identityProvider('b'),
  ]);
  const twoKeys = providerMetadata(a)
    .replace(
      /<KeyDescriptor.*<\/KeyDescriptor>/,
      (own) =>
        own.replace(/MI[^<]*/, 'MIdamaged') +
        /<KeyDescriptor.*<\/KeyDescriptor>/.exec(providerMetadata(second)) +
        own,
    )
    .replace('<IDPSSODescriptor', '$& WantAuthnRequestsSigned="true"');
  const rolling = await startService(t, {
    files: { 'providers.xml': twoKeys, 'next.pem': next.key + next.cert, 'old.pem': old.key + old.cert },
    login: {
      saml: {
        entityID: 'urn:example:old-sp',
        acsPath: '/Shibboleth.sso/SAML2/POST',
        keys: ['next.pem', 'old.pem'].map((file) => ({ key: file, certificate: file })),
      },
    },
  });
  for (const [signing, decrypting] of [
    [a.key, 'service'],
    [second.key, 'service-next'],
  ]) {
    const user = await rolling.login(OWL, {
      make: (xml) => encrypt(signElement(xml, 'Assertion', signing), GCM, decrypting),
    });
    t.equal((await user.user()).userID, 'owl@a.example');
  }
  const { location, request } = await rolling.client().beginLogin(a);
  t.match(request, { service: 'urn:example:old-sp', acsUrl: `${rolling.url}Shibboleth.sso/SAML2/POST` });
  const [signed, signature] = new URL(location).search.slice(1).split('&Signature=');
  t.ok(
    verify(
      'sha256',
      Buffer.from(signed),
      createPublicKey(next.cert),
      Buffer.from(decodeURIComponent(signature), 'base64'),
    ),
    'the first key signs',
  );
  t.equal((await rolling.client().get('saml/metadata')).text.match(/<md:KeyDescriptor>/g).length, 2);
});

t.test(
  'a refused algorithm is named on the page and in the log, with its setting if it has one',
  async (t) => {
    const cases = {
      'xmldsig#rsa-sha1': [(xml) => encrypt(signAssertion(xml, SHA_1), CBC), 'login.saml.allowSha1'],
      'xmldsig-more#rsa-md5': [(xml) => signResponse(xml).replace('rsa-sha256', 'rsa-md5'), 'No setting'],
      'xmlenc#tripledes-cbc': [
        (xml) => encrypt(signAssertion(xml), 'http://www.w3.org/2001/04/xmlenc#tripledes-cbc'),
        'No setting',
      ],
    };
    for (const [algorithm, [make, remedy]] of Object.entries(cases)) {
      const { text } = await service.client().tryLogin(OWL, { make });
      const { cause } = service.log.findLast(({ msg }) => msg === 'login refused');
      t.same(
        [text.includes(algorithm), text.includes(remedy), cause.includes(algorithm)],
        [true, true, true],
        algorithm,
      );
    }
    const hidden = (xml) => encrypt(signAssertion(xml).replace(/http[^"]*rsa-sha256/, 'secret'), CBC);
    t.notMatch(
      (await service.client().tryLogin(OWL, { make: hidden })).text,
      'secret',
      'but no other decrypted text is',
    );
  },
);

t.test(
  'an EncryptedID is a targeted id, and one that cannot be decrypted is listed as dropped',
  async (t) => {
    const encryptedFor = (key) => ({
      make: async (xml) =>
        signResponse(
          await encrypt(xml.replace(/transient">[^<]*/, 'persistent">p-1'), GCM, key, {
            part: /<saml:NameID.*NameID>/,
            name: 'EncryptedID',
          }),
        ),
    });
    t.match((await (await service.login({}, encryptedFor('service'))).user()).userID, /!p-1$/);
    t.match(
      (await (await service.login({}, encryptedFor('tls'))).get('account')).text,
      /EncryptedID[^]*cannot be decrypted/,
    );
    t.match(service.log.findLast(({ audit }) => audit === 'login').undecryptable, 'cannot be decrypted');
  },
);

t.test("Microsoft's claims stand in for mail and displayName, under the same checks", async (t) => {
  const CLAIMS = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims';
  const userWith = async (claims, released = {}) => {
    const added = Object.entries(claims).map(
      ([name, value]) =>
        `<saml:Attribute Name="${name}"><saml:AttributeValue>${value}</saml:AttributeValue></saml:Attribute>`,
    );
    const make = edited(
      '</saml:Assertion>',
      `<saml:AttributeStatement>${added.join('')}</saml:AttributeStatement>$&`,
    );
    return (await service.login(released, { make })).user();
  };
  const claims = { [`${CLAIMS}/emailaddress`]: 'ada@a.example', [`${CLAIMS}/name`]: 'Ada' };
  t.match(await userWith(claims), { userID: 'ada@a.example', userIDSource: 'mail', displayName: 'Ada' });
  t.match(await userWith({ ...claims, 'http://schemas.microsoft.com/identity/claims/displayname': 'Owl' }), {
    displayName: 'Owl',
  });
  t.match(
    await userWith(claims, { mail: ['owl@a.example'] }),
    { userID: 'owl@a.example' },
    'a standard attribute comes first',
  );
  t.equal(
    (await userWith({ [`${CLAIMS}/emailaddress`]: 'ada@b.example' })).userID,
    null,
    "another provider's scope",
  );
});

t.test('a provider with only the POST binding gets its request by a form', async (t) => {
  const providers = providerMetadata(a).replace('HTTP-Redirect', 'HTTP-POST');
  const client = (await startService(t, { files: { 'providers.xml': providers } })).client();
  const { text } = await client.get('login');
  t.match(text, `method="post" action="${a.loginUrl}"`);
  const field = (name) => new RegExp(`name="${name}" value="([^"]*)`).exec(text)[1];
  const request = readLoginRequest(
    deflateRawSync(Buffer.from(field('SAMLRequest'), 'base64')).toString('base64'),
  );
  await client.finishLogin(
    { request, RelayState: field('RelayState') },
    signResponse(loginResponse(a, request, OWL)),
  );
  t.equal((await client.user()).userID, 'owl@a.example');
});

t.test('a key that only decrypts is not published, and does not sign', async (t) => {
  const [next, old] = await Promise.all([keyPair('service-next'), keyPair('service')]);
  const rolled = await startService(t, {
    files: { 'next.pem': next.key + next.cert, 'old.pem': old.key + old.cert },
    login: {
      saml: {
        keys: [
          { key: 'old.pem', certificate: 'old.pem', decryptOnly: true },
          { key: 'next.pem', certificate: 'next.pem' },
        ],
      },
    },
  });
  const user = await rolled.login(OWL, { make: (xml) => encrypt(signAssertion(xml), GCM) });
  t.equal((await user.user()).userID, 'owl@a.example');
  t.same((await user.get('saml/metadata')).text.match(/(?<=X509Certificate>)MI[^<]*/g), [
    next.cert.replace(/-----[^-]+-----|\s/g, ''),
  ]);
});

t.test('a value that holds elements is dropped', async (t) => {
  t.equal((await (await service.login(OWL, { make: edited('owl@', 'o<x>zz</x>wl@') })).user()).userID, null);
});
