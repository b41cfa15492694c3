import { createPublicKey } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import t from 'tap';
import { providerMetadata } from '#src/demo/saml.js';
import { readMetadata } from '#src/identity/federation/read-metadata.js';
import { freePort, keyPair, must, run, temporaryFolder } from '../support/basics.js';
import { startEndpoint } from '../support/endpoint.js';
import { identityProvider, startService } from '../support/service.js';
import { resultOf, searchFor, startBrowser } from './peers/browser.js';
import { startShibboleth } from './peers/shibboleth.js';
import { logInThere, startSimpleSamlPhp } from './peers/simplesamlphp.js';
import { schemaErrors } from './peers/xmllint.js';

const newPage = await startBrowser(t);
const [provider, endpoint] = await Promise.all([startSimpleSamlPhp(t), startEndpoint(t)]);
const port = await freePort();
const origin = `https://127.0.0.1:${port}`;
const files = { 'providers.xml': provider.metadata };
let targetedID;

/** Logs in at SimpleSAMLphp and searches. Gives the page and the subject that the endpoint saw. */
async function journey(t, url, name) {
  const page = await newPage();
  await page.goto(url);
  await page.follow('Log in');
  t.match(await logInThere(page, name), /EncryptedAssertion/, `${name}: the assertion is encrypted`);
  await page.getByRole('button', { name: 'Log out' }).waitFor();
  await searchFor(page, 'cat');
  t.match(await resultOf(page, 'named').textContent(), 'named hit 1', `${name}: restricted hits`);
  return { page, subject: endpoint.last('named').claims.sub };
}

t.test('a login through SimpleSAMLphp, which reads our metadata', async (t) => {
  const service = await startService(t, {
    files,
    endpoints: [endpoint],
    login: { saml: { entityID: `${origin}/saml/metadata` } },
  });
  provider.trust((await service.client().get('saml/metadata')).text);
  t.equal((await journey(t, service.url, 'owl')).subject, 'owl@ssp.example');
  targetedID = (await journey(t, service.url, 'hare')).subject;
  t.match(targetedID, new RegExp(`^${provider.entityID}!${origin}/saml/metadata![0-9a-f]{40}$`));
});

t.test('a login by the POST binding, with a signed request', async (t) => {
  const byPost = provider.metadata
    .replaceAll('HTTP-Redirect', 'HTTP-POST')
    .replace('IDPSSODescriptor', '$& WantAuthnRequestsSigned="true"');
  const service = await startService(t, { files: { 'providers.xml': byPost }, endpoints: [endpoint] });
  provider.trust(
    (await service.client().get('saml/metadata')).text.replace(
      'SPSSODescriptor',
      '$& AuthnRequestsSigned="true"',
    ),
  );
  t.equal((await journey(t, service.url, 'owl')).subject, 'owl@ssp.example');
});

t.test('a login through a Shibboleth SP with the shipped example', async (t) => {
  const secret = 'proxy-secret-0123456789';
  const login = { saml: undefined, shibboleth: { secret, metadata: [{ file: 'providers.xml' }] } };
  const service = await startService(t, { files, endpoints: [endpoint], publicUrl: `${origin}/`, login });
  const { metadata, ca } = await startShibboleth(t, {
    port,
    backendPort: service.settings.listen.port,
    provider,
    secret,
  });
  provider.trust(metadata);
  t.equal(
    (await journey(t, origin, 'hare')).subject,
    targetedID,
    'the same person has the same userID in both modes',
  );
  const { page, subject } = await journey(t, origin, 'owl');
  t.same([subject, await page.getByRole('link', { name: 'Démo; Owl' }).count()], ['owl@ssp.example', 1]);

  const logIn = async (headers) => {
    const [response] = await once(get(`${origin}/login`, { ca, headers }), 'response');
    return {
      status: response.resume().statusCode,
      loggedIn: /fcs-session=\w/.test(response.headers['set-cookie']),
    };
  };
  const cookie = (await page.context().cookies()).map(({ name, value }) => `${name}=${value}`).join('; ');
  t.same(await logIn({ cookie }), { status: 303, loggedIn: true });
  t.same(
    await logIn({ cookie, connection: 'eppn, persistent-id' }),
    { status: 403, loggedIn: false },
    'stripping headers forces no weaker identifier',
  );
  const forged = {
    eppn: 'owl@ssp.example',
    'shib-session-id': '_1',
    'shib-identity-provider': provider.entityID,
  };
  t.equal((await logIn(forged)).loggedIn, false, "a client's own headers log nobody in");

  await page.press('Log out');
  await page.getByRole('link', { name: 'Log in' }).waitFor();
  t.same(await logIn({ cookie }), { status: 302, loggedIn: false }, "the SP's session has ended too");
});

t.test(
  "our metadata is valid under the OASIS schemas, and has what CLARIN's federation asks for",
  async (t) => {
    const SAML = 'urn:oasis:names:tc:SAML';
    const schemas = Object.fromEntries(
      Object.entries({
        'http://www.w3.org/2000/09/xmldsig#': 'xmltooling/xmldsig-core-schema',
        'http://www.w3.org/2001/04/xmlenc#': 'xmltooling/xenc-schema',
        [`${SAML}:2.0:assertion`]: 'opensaml/saml-schema-assertion-2.0',
        [`${SAML}:2.0:metadata`]: 'opensaml/saml-schema-metadata-2.0',
        [`${SAML}:metadata:ui`]: 'opensaml/sstc-saml-metadata-ui-v1.0',
        [`${SAML}:metadata:algsupport`]: 'opensaml/sstc-saml-metadata-algsupport-v1.0',
        [`${SAML}:metadata:attribute`]: 'opensaml/sstc-metadata-attr',
        [`${SAML}:profiles:SSO:request-init`]: 'opensaml/sstc-request-initiation',
        [`${SAML}:profiles:SSO:idp-discovery-protocol`]: 'opensaml/sstc-saml-idp-discovery',
      }).map(([namespace, file]) => [namespace, `/usr/share/xml/${file}.xsd`]),
    );
    const url = 'https://example.org/?a&b';
    const contacts = {
      administrative: { givenName: 'Example', surname: 'Office', email: 'a@example.org' },
      technical: 't@example.org',
      support: 's@example.org',
    };
    const full = {
      description: 'Search',
      logo: { url },
      informationUrl: url,
      privacyUrl: url,
      organization: { name: 'A & B', url },
      contacts,
    };
    let text;
    for (const service of [{}, full]) {
      ({ text } = await (
        await startService(t, { login: { saml: { service } } })
      )
        .client()
        .get('saml/metadata'));
      t.equal(await schemaErrors(text, schemas), '');
    }
    t.not(await schemaErrors(text.replace(' width="80"', ''), schemas), '', 'the check can fail');
    const once = [
      '<md:KeyDescriptor>',
      'code-of-conduct',
      'research-and-scholarship',
      '<init:RequestInitiator',
      '<idpdisc:DiscoveryResponse',
      '<md:Organization>',
    ];
    once.push(
      ...['DisplayName', 'Description', 'Logo', 'InformationURL', 'PrivacyStatementURL'].map(
        (name) => `<mdui:${name} xml:lang="en"`,
      ),
    );
    once.push(
      ...Object.keys(contacts).map((type) => `contactType="${type}"`),
      'Name="urn:oid:1.3.6.1.4.1.5923.1.1.1.6"',
    );
    t.same(
      once.filter((part) => text.split(part).length !== 2),
      [],
    );
  },
);

t.test('our verifier of aggregates agrees with xmlsec1', async (t) => {
  const folder = temporaryFolder();
  const write = (name, text) => (writeFileSync(join(folder, name), text), join(folder, name));
  const [federation, other] = await Promise.all([keyPair('federation'), keyPair('java')]);
  const entity = providerMetadata(await identityProvider('a')).replace(/<\?.*\?>/, '');
  const MD = 'urn:oasis:names:tc:SAML:2.0:metadata';
  const EXCLUSIVE = 'http://www.w3.org/2001/10/xml-exc-c14n#';
  const idAttribute = ['--id-attr:ID', `${MD}:EntitiesDescriptor`];

  async function sign({ uri = '#feed', method = EXCLUSIVE, prefixes = '', signer = federation } = {}) {
    const inclusive = prefixes && `<InclusiveNamespaces xmlns="${EXCLUSIVE}" PrefixList="${prefixes}"/>`;
    const template = `<?style before?><!-- note --><md:EntitiesDescriptor xmlns:md="${MD}" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:xs="urn:unused" ID="feed" Name="Fédération">
<ds:Signature><ds:SignedInfo>
<ds:CanonicalizationMethod Algorithm="${method}">${inclusive}</ds:CanonicalizationMethod><ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha512"/>
<ds:Reference URI="${uri}"><ds:Transforms><ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/><ds:Transform Algorithm="${method}">${inclusive}</ds:Transform></ds:Transforms>
<ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/></ds:Reference></ds:SignedInfo>
<ds:SignatureValue/><ds:KeyInfo><ds:KeyValue/></ds:KeyInfo></ds:Signature>
<!-- inside -->${entity}</md:EntitiesDescriptor>`;
    return must('xmlsec1', [
      '--sign',
      '--privkey-pem',
      write('signer.pem', signer.key),
      ...idAttribute,
      write('template.xml', template),
    ]);
  }

  const good = await sign();
  const listed = await sign({ prefixes: 'xs' });
  const whole = await sign({ uri: '' });
  const cases = {
    good: [true, good],
    'the whole document': [true, whole],
    'inclusive canonicalisation': [
      true,
      await sign({ method: 'http://www.w3.org/TR/2001/REC-xml-c14n-20010315' }),
    ],
    'with comments': [true, await sign({ method: `${EXCLUSIVE}WithComments` })],
    'a prefix list': [true, listed],
    'CRLF, a mark and an edited comment': [
      true,
      `\ufeff${good.replaceAll('\n', '\r\n').replace('inside', 'edited')}`,
    ],
    'an edit outside the root': [true, good.replace('before', 'edited')],
    'that edit when the whole document is signed': [false, whole.replace('before', 'edited')],
    'an edited listed namespace': [false, listed.replace('urn:unused', 'urn:edited')],
    'an edited scope': [false, good.replace('>a.example<', '>b.example<')],
    'an added entity': [false, good.replace('</md:EntitiesDescriptor>', `${entity}$&`)],
    'an edited SignedInfo': [false, good.replace('<ds:SignedInfo>', '$& ')],
    'another key, which the file brings along': [false, await sign({ signer: other })],
  };
  for (const [name, [valid, xml]] of Object.entries(cases)) {
    const file = write('aggregate.xml', xml);
    const theirs = await run('xmlsec1', [
      '--verify',
      '--enabled-key-data',
      'key-name',
      '--pubkey-cert-pem',
      write('pinned.pem', federation.cert),
      ...idAttribute,
      file,
    ]);
    const ours = await readMetadata({ file, keys: [createPublicKey(federation.cert)], now: 0 }).then(
      () => true,
      () => false,
    );
    t.same({ ours, theirs: theirs.code === 0 }, { ours: valid, theirs: valid }, name);
  }
});
