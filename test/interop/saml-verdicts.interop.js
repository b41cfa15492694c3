import t from 'tap';
import { Agent, request } from 'undici';
import { loginResponse, providerMetadata, readLoginRequest } from '#src/demo/saml.js';
import { freePort, keyPair } from '../support/basics.js';
import { formOf } from '../support/client.js';
import { startServer } from '../support/endpoint.js';
import { ASSERTION } from '../support/saml.js';
import { identityProvider, principal, startService } from '../support/service.js';
import { startShibboleth } from './peers/shibboleth.js';
import * as xmlsec from './peers/xmlsec.js';

// Each response is posted to us and to a Shibboleth SP. A verdict is the userID that results, or REFUSED.

const { ENC, ENC_11, INCLUSIVE, EXCLUSIVE } = xmlsec;
const [a, b, ours, stranger] = await Promise.all([
  identityProvider('a'),
  identityProvider('b'),
  keyPair('service'),
  keyPair('tls'),
]);
const [p256, p384, p521] = [
  await xmlsec.ellipticKeyPair('P-256'),
  await xmlsec.ellipticKeyPair('P-384'),
  await xmlsec.ellipticKeyPair('P-521'),
];
const KEY = /<KeyDescriptor.*<\/KeyDescriptor>/;
const entityOf = (provider) => providerMetadata(provider).replace(/<\?.*\?>/, '');
const moreKeys = [p256, p384, p521].map(({ cert }) => KEY.exec(entityOf({ ...a, cert }))).join('');
const metadata = `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">${entityOf(a).replace(KEY, `$&${moreKeys}`)}${entityOf(b)}</EntitiesDescriptor>`;

const port = await freePort();
const origin = `https://127.0.0.1:${port}`;
const entityID = `${origin}/saml/metadata`;
const service = await startService(t, {
  files: { 'providers.xml': metadata },
  login: { saml: { entityID } },
  limits: { loginsPerMinute: 10_000 },
});
const echo = await startServer(t, ({ headers }) => JSON.stringify(headers), {
  tls: false,
});
const { ca } = await startShibboleth(t, {
  port,
  backendPort: new URL(echo.origin).port,
  provider: { ...a, metadata },
  secret: 'x',
});
const dispatcher = new Agent({ connect: { ca } });
t.teardown(() => dispatcher.destroy());

const OWL = 'owl@a.example';
const TARGETED = `${a.entityID}!${entityID}!p-1`;
const REFUSED = 'refused';
const RELEASED = { ...principal('owl'), o: ['Faculty'] };

async function ourVerdict(make) {
  const client = service.client();
  const { status, text } = await client.tryLogin(RELEASED, { make });
  if (status === 303) return { verdict: (await client.user()).userID };
  return { verdict: status === 403 ? REFUSED : status, text };
}

async function shibbolethVerdict(make) {
  const cookies = [];
  async function send(path, options) {
    const headers = { cookie: cookies.join('; '), 'content-type': 'application/x-www-form-urlencoded' };
    const reply = await request(new URL(path, origin), { dispatcher, headers, ...options });
    cookies.push(...[reply.headers['set-cookie'] ?? []].flat().map((line) => line.split(';')[0]));
    return { location: reply.headers.location, text: await reply.body.text() };
  }
  const { searchParams } = new URL((await send('/Shibboleth.sso/Login')).location);
  const login = readLoginRequest(searchParams.get('SAMLRequest'));
  const SAMLResponse = Buffer.from(await make(loginResponse(a, login, RELEASED))).toString('base64');
  const body = String(formOf({ SAMLResponse, RelayState: searchParams.get('RelayState') }));
  if (!(await send(login.acsUrl, { method: 'POST', body })).location) return REFUSED;
  const headers = JSON.parse((await send('/login')).text);
  return headers.eppn || headers['persistent-id'] || null;
}

// The steps that make a response, each from XML to XML.
const response =
  (options, key = a.key) =>
  (xml) =>
    xmlsec.sign(xml, 'Response', key, options);
const assertion =
  (options, key = a.key) =>
  (xml) =>
    xmlsec.sign(xml, 'Assertion', key, options);
const edit = (pattern, replacement) => (xml) => {
  const edited = xml.replace(pattern, replacement);
  if (edited === xml) throw new Error(`${pattern} changes nothing`);
  return edited;
};
const encrypt =
  (pattern, name, options, certs = [ours.cert]) =>
  async (xml) => {
    const content = await xmlsec.encrypt(pattern.exec(xml)[0], certs, options);
    return xml.replace(pattern, () => `<saml:${name}>${content}</saml:${name}>`);
  };
const encrypted = (options, certs) => encrypt(ASSERTION, 'EncryptedAssertion', options, certs);
const signedApart = (options) => async (xml) => {
  const signed = await assertion(options)(ASSERTION.exec(xml)[0]);
  return xml.replace(ASSERTION, () => signed);
};
const inMinutes = (minutes) => new Date(Date.now() + minutes * 60_000).toISOString();
const dated = (name, minutes) => edit(new RegExp(`${name}="[^"]*"`, 'g'), `${name}="${inMinutes(minutes)}"`);

const SAML_PREFIX = ' xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion"';
const NAME_ID = /<saml:NameID.*?<\/saml:NameID>/;
const PRINCIPAL = /<saml:Attribute .*?<\/saml:Attribute>/;
const inherited = edit(`<saml:Assertion${SAML_PREFIX}`, '<saml:Assertion');
const standalone = (pattern) => edit(pattern, (element) => element.replace(' ', `${SAML_PREFIX} `));
const persistentOnly = (xml) => edit(/transient">[^<]*/, 'persistent">p-1')(edit(PRINCIPAL, '')(xml));
const typed = (xml) =>
  xml
    .replace(
      ' ID=',
      ' xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"$&',
    )
    .replaceAll('<saml:AttributeValue', '$& xsi:type="xs:string"');
const forged = (xml) =>
  ASSERTION.exec(xml)[0]
    .replace(/<ds:Signature[^]*<\/ds:Signature>/, '')
    .replace('owl@', 'root@');
const renamed = (xml) => xml.replace(' ID="_', ' ID="_x');
const ROOT = /<samlp:Response [^]*?<\/saml:Issuer>/;

const SOUND = {
  'a signed response': [response()],
  'a signed assertion': [assertion()],
  'both signed': [assertion(), response()],
  'the whole document signed': [response({ uri: '' })],
  ...Object.fromEntries(
    ['sha224', 'sha384', 'sha512'].map((digest) => [
      `RSA with ${digest}`,
      [response({ method: `rsa-${digest}`, digest })],
    ]),
  ),
  'ECDSA on P-256': [response({ method: 'ecdsa-sha256' }, p256.key)],
  'ECDSA on P-384': [assertion({ method: 'ecdsa-sha384', digest: 'sha384' }, p384.key)],
  'ECDSA on P-521': [assertion({ method: 'ecdsa-sha512' }, p521.key), encrypted()],
  'inclusive canonicalisation': [assertion({ c14n: INCLUSIVE }), response({ c14n: INCLUSIVE })],
  'canonicalisation with comments': [
    edit('<saml:Subject>', '<!-- x -->$&'),
    assertion({ c14n: `${EXCLUSIVE}WithComments` }),
  ],
  'a prefix list that only the assertion has': [typed, assertion({ prefixes: 'xs' }), response()],
  ...Object.fromEntries(
    [128, 192, 256].flatMap((bits) => [
      [`AES-${bits}-GCM in a signed response`, [encrypted({ cipher: `aes${bits}-gcm` }), response()]],
      [`AES-${bits}-CBC around a signed assertion`, [assertion(), encrypted({ cipher: `aes${bits}-cbc` })]],
    ]),
  ),
  'rsa-oaep-mgf1p with SHA-256': [assertion(), encrypted({ digest: 'sha256' })],
  'rsa-oaep-mgf1p with SHA-512 and a label': [assertion(), encrypted({ digest: 'sha512', label: 'x' })],
  'rsa-oaep with its defaults': [assertion(), encrypted({ transport: `${ENC_11}rsa-oaep` })],
  'rsa-oaep with SHA-256': [assertion(), encrypted({ transport: `${ENC_11}rsa-oaep`, digest: 'sha256' })],
  'rsa-oaep with SHA-256 for the mask too': [
    assertion(),
    encrypted({ transport: `${ENC_11}rsa-oaep`, digest: 'sha256', mask: 'sha256' }),
  ],
  'rsa-oaep with SHA-384': [
    assertion(),
    encrypted({ transport: `${ENC_11}rsa-oaep`, digest: 'sha384', mask: 'sha384' }),
  ],
  'rsa-oaep-mgf1p with SHA-224': [assertion(), encrypted({ digest: 'sha224' })],
  'the key beside the data': [assertion(), encrypted({ keyBeside: true })],
  'a key for another recipient too': [assertion(), encrypted({}, [ours.cert, stranger.cert])],
  'inherited prefixes in a signed response': [inherited, encrypted(), response()],
  'signed as a document of its own, inclusively': [signedApart({ c14n: INCLUSIVE }), encrypted()],
  'default namespaces': [edit(/(?<=<\/?)samlp:|(?<=xmlns):samlp/g, ''), response()],
  'U+2028, U+0085 and a carriage return': [
    edit('Faculty', 'a\u2028b\x85c&#13;d'),
    assertion(),
    encrypted(),
    response(),
  ],
  'U+2028 in the clear': [edit('Faculty', 'a\u2028b<![CDATA[\u2028]]>'), response()],
  'a comment inside the value': [response(), edit('owl@', 'o<!-- x -->wl@')],
  'CRLF line ends': [response(), edit(/\n/g, '\r\n')],
  'Latin-1': [
    edit('Faculty', 'Faculté'),
    response(),
    (xml) => Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${xml}`, 'latin1'),
  ],
  'a byte-order mark': [response(), (xml) => `\ufeff${xml}`],
  'times without a zone': [edit(/(?<=T[\d:.]+)Z"/g, '"'), response()],
  'a second audience': [edit('<saml:Audience>', '$&urn:other</saml:Audience>$&'), response()],
  'an EncryptedAttribute': [standalone(PRINCIPAL), encrypt(PRINCIPAL, 'EncryptedAttribute'), response()],
  'attributes in a second assertion': [
    edit(
      ASSERTION,
      (one) =>
        one.replace(/<saml:AttributeStatement.*Statement>/, '') +
        renamed(one).replace(/<saml:AuthnStatement.*AuthnStatement>/, ''),
    ),
    response(),
  ],
};

const SOUND_TARGETED = {
  'a persistent NameID': [persistentOnly, response()],
  'an EncryptedID': [
    persistentOnly,
    standalone(NAME_ID),
    encrypt(NAME_ID, 'EncryptedID'),
    assertion(),
    encrypted(),
  ],
  'an EncryptedAttribute for someone else': [
    edit(/transient">[^<]*/, 'persistent">p-1'),
    encrypt(PRINCIPAL, 'EncryptedAttribute', {}, [stranger.cert]),
    response(),
  ],
};

const UNSOUND = {
  unsigned: [],
  'unsigned and encrypted': [encrypted()],
  'an altered response': [response(), edit('owl@', 'root@')],
  'an altered assertion': [assertion(), edit('owl@', 'root@')],
  'altered under ECDSA': [assertion({ method: 'ecdsa-sha256' }, p256.key), edit('owl@', 'root@')],
  'altered, then encrypted': [inherited, assertion(), edit('owl@', 'root@'), encrypted()],
  'a line end in place of U+2028': [edit('Faculty', '\u2028'), response(), edit('\u2028', '\n')],
  'an altered response around a sound assertion': [assertion(), response(), edit('<samlp:Status>', ' $&')],
  'an altered assertion in a sound response': [assertion(), edit('owl@', 'root@'), response()],
  "another provider's signature on the response": [response({}, b.key)],
  "another provider's signature on the assertion": [assertion({}, b.key), encrypted()],
  'another provider as issuer': [edit(/idp\.a\./g, 'idp.b.'), response()],
  'encrypted for someone else': [assertion(), encrypted({}, [stranger.cert])],
  'an altered ciphertext': [
    assertion(),
    encrypted(),
    edit(
      /(.{8})(.{8})(?=[^<>]{30}<\/xenc:CipherValue>\s*<\/xenc:CipherData>\s*<\/xenc:EncryptedData)/s,
      'AAAAAAAA$2',
    ),
  ],
  'wrapped: the signed assertion in an extension': [
    assertion(),
    (xml) =>
      xml
        .replace(ASSERTION, forged(xml))
        .replace(ROOT, `$&<samlp:Extensions>${ASSERTION.exec(xml)[0]}</samlp:Extensions>`),
  ],
  'wrapped: the signed assertion as advice': [
    assertion(),
    edit(ASSERTION, (signed) =>
      renamed(forged(signed)).replace('</saml:Conditions>', `$&<saml:Advice>${signed}</saml:Advice>`),
    ),
  ],
  'wrapped: the original inside its own signature': [
    assertion(),
    edit(ASSERTION, (signed) =>
      renamed(signed)
        .replace('owl@', 'root@')
        .replace(
          '</ds:Signature>',
          `<ds:Object>${signed.replace(/<ds:Signature[^]*<\/ds:Signature>/, '')}</ds:Object>$&`,
        ),
    ),
  ],
  'wrapped: the signed response in an extension': [
    response(),
    (xml) =>
      renamed(xml)
        .replace('owl@', 'root@')
        .replace('<samlp:Status>', `<samlp:Extensions>${xml}</samlp:Extensions>$&`),
  ],
  'wrapped: an assertion inside the signature': [
    response(),
    (xml) => xml.replace('</ds:Signature>', `<ds:Object>${renamed(forged(xml))}</ds:Object>$&`),
  ],
  MD5: [response({ method: 'rsa-md5', digest: 'md5' })],
  'RSA 1.5': [assertion(), encrypted({ transport: `${ENC}rsa-1_5` })],
  'a DTD': [response(), (xml) => `<!DOCTYPE x>${xml}`],
  expired: [dated('NotOnOrAfter', -5), response()],
  'not yet valid': [dated('NotBefore', 30), response()],
  'issued long ago': [dated('IssueInstant', -10), response()],
  'issued in the future': [dated('IssueInstant', 30), response()],
  'logged in in the future': [dated('AuthnInstant', 30), response()],
  'another audience': [edit('<saml:Audience>', '$&x'), response()],
  'a second restriction without us': [
    edit(
      '</saml:Conditions>',
      '<saml:AudienceRestriction><saml:Audience>urn:other</saml:Audience></saml:AudienceRestriction>$&',
    ),
    response(),
  ],
  'an unknown condition': [
    typed,
    edit('</saml:Conditions>', '<saml:Condition xmlns:x="urn:x" xsi:type="x:Other"/>$&'),
    response(),
  ],
  'another Destination': [edit('Destination="http', 'Destination="xhttp'), response()],
  'another Recipient': [edit('Recipient="http', 'Recipient="xhttp'), response()],
  'not bearer': [edit('cm:bearer', 'cm:holder-of-key'), response()],
  'no AuthnStatement': [edit(/<saml:AuthnStatement.*<\/saml:AuthnStatement>/, ''), response()],
  'a failure status': [edit('status:Success', 'status:Responder'), response()],
  'another version': [edit(/Version="2.0"/g, 'Version="1.1"'), response()],
  'an issuer that is no entity': [edit(/<saml:Issuer/g, '$& Format="urn:other"'), response()],
  'a subject in another namespace': [edit(/saml:Subject>/g, 'samlp:Subject>'), response()],
  'two subjects': [edit(/<saml:Subject>.*<\/saml:Subject>/, '$&$&'), response()],
};

/** Where we differ on purpose: our verdict, Shibboleth's, and the reason. */
const DIFFERENT = {
  'inherited prefixes, signed and encrypted': [
    OWL,
    REFUSED,
    'It is valid XML Encryption, and xmlsec1 verifies it.',
    [inherited, assertion(), encrypted()],
  ],
  OneTimeUse: [
    OWL,
    REFUSED,
    "Shibboleth's stock policy has no rule for it, and we use every assertion once.",
    [edit('</saml:Conditions>', '<saml:OneTimeUse/>$&'), response()],
  ],
  'SHA-1': [
    REFUSED,
    OWL,
    'It is weak, and allowed per provider.',
    [response({ method: 'rsa-sha1', digest: 'sha1' })],
  ],
  'Triple DES': [
    REFUSED,
    OWL,
    'It is weak, and our metadata does not offer it.',
    [assertion(), encrypted({ cipher: 'tripledes-cbc' })],
  ],
  unsolicited: [
    REFUSED,
    OWL,
    'It could log a visitor in as someone else.',
    [edit(/ InResponseTo="[^"]*"/g, ''), response()],
  ],
  'no audience': [
    REFUSED,
    OWL,
    'SAML Profiles 4.1.4.2 requires one.',
    [edit(/<saml:AudienceRestriction>.*<\/saml:AudienceRestriction>/, ''), response()],
  ],
  'wrapped: a forged assertion beside the signed one': [
    REFUSED,
    OWL,
    'Shibboleth passes over the forged one.',
    [assertion(), edit(ASSERTION, (signed) => renamed(forged(signed)) + signed)],
  ],
};

const rows = [
  ...[
    [SOUND, OWL],
    [SOUND_TARGETED, TARGETED],
    [UNSOUND, REFUSED],
  ].flatMap(([table, verdict]) =>
    Object.entries(table).map(([name, steps]) => [name, verdict, verdict, steps]),
  ),
  ...Object.entries(DIFFERENT).map(([name, [us, them, reason, steps]]) => [
    `${name}. ${reason}`,
    us,
    them,
    steps,
  ]),
];

t.test('our verdict on each response is that of a Shibboleth SP, or the table says why not', async (t) => {
  for (const [name, us, shibboleth, steps] of rows) {
    const make = (xml) => steps.reduce((made, step) => made.then(step), Promise.resolve(xml));
    const { verdict, text } = await ourVerdict(make);
    t.same({ us: verdict, shibboleth: await shibbolethVerdict(make) }, { us, shibboleth }, name, {
      page: /notice problem">([^<]*)/.exec(text)?.[1],
      cause: text && service.log.findLast(({ msg }) => msg === 'login refused')?.cause,
    });
  }
});
