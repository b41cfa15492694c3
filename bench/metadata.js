import { createHash, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { keyPair, until } from '../test/support/basics.js';
import { row, startAggregator } from './stage.js';

const ENTITIES = 10_000;
const ENTITY_BYTES = 7500;
const DSIG = 'http://www.w3.org/2000/09/xmldsig#';
const EXCLUSIVE = 'http://www.w3.org/2001/10/xml-exc-c14n#';
const SAML = 'urn:oasis:names:tc:SAML:2.0';

/** Shaped like a Shibboleth provider's, and already in canonical form, so that it can be digested as it is. */
function entity(index, certificate) {
  const host = `idp.university${index}.example`;
  const key = (use) =>
    `\n  <KeyDescriptor use="${use}">\n   <KeyInfo xmlns="${DSIG}"><X509Data><X509Certificate>${certificate}</X509Certificate></X509Data></KeyInfo>\n  </KeyDescriptor>`;
  const names = ['en', 'de', 'fr', 'sv'].map(
    (language) =>
      `\n    <DisplayName xml:lang="${language}">Université ${index} (${language})</DisplayName>\n    <InformationURL xml:lang="${language}">https://${host}/${language}</InformationURL>`,
  );
  const services = ['HTTP-POST', 'HTTP-POST-SimpleSign', 'SOAP', 'HTTP-Redirect'].map(
    (binding) =>
      `\n  <SingleSignOnService Binding="${SAML}:bindings:${binding}" Location="https://${host}/${binding}"></SingleSignOnService>`,
  );
  const contacts = ['technical', 'support', 'administrative'].map(
    (type) =>
      `\n <ContactPerson contactType="${type}">\n  <GivenName>Desk</GivenName>\n  <EmailAddress>mailto:${type}@${host}</EmailAddress>\n </ContactPerson>`,
  );
  const text = `\n<EntityDescriptor entityID="https://${host}/idp">\n <IDPSSODescriptor protocolSupportEnumeration="${SAML}:protocol">\n  <Extensions>\n   <Scope xmlns="urn:mace:shibboleth:metadata:1.0" regexp="false">university${index}.example</Scope>\n   <UIInfo xmlns="urn:oasis:names:tc:SAML:metadata:ui">${names.join('')}\n    <Logo height="16" width="16">LOGO</Logo>\n   </UIInfo>\n  </Extensions>${['signing', 'signing', 'encryption'].map(key).join('')}${services.join('')}\n </IDPSSODescriptor>${contacts.join('')}\n</EntityDescriptor>`;
  return text.replace('LOGO', 'A'.repeat(ENTITY_BYTES - text.length + 4));
}

function signedAggregate({ key, cert }) {
  const certificate = cert.replace(/-----[^-]+-----/g, '');
  const start = `<EntitiesDescriptor xmlns="${SAML}:metadata" ID="feed">`;
  const rest = `${Array.from({ length: ENTITIES }, (_, index) => entity(index, certificate)).join('')}</EntitiesDescriptor>`;
  const method = (name, algorithm) => `<${name} Algorithm="${algorithm}"></${name}>`;
  const signedInfo =
    `<SignedInfo xmlns="${DSIG}">${method('CanonicalizationMethod', EXCLUSIVE)}${method('SignatureMethod', 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256')}` +
    `<Reference URI="#feed"><Transforms>${method('Transform', `${DSIG}enveloped-signature`)}${method('Transform', EXCLUSIVE)}</Transforms>` +
    `${method('DigestMethod', 'http://www.w3.org/2001/04/xmlenc#sha256')}<DigestValue>${createHash('sha256')
      .update(start + rest)
      .digest('base64')}</DigestValue></Reference></SignedInfo>`;
  const value = sign('sha256', Buffer.from(signedInfo), key).toString('base64');
  return Buffer.from(
    `${start}<Signature xmlns="${DSIG}">${signedInfo}<SignatureValue>${value}</SignatureValue></Signature>${rest}`,
  );
}

export async function metadata() {
  const federation = await keyPair('federation');
  const aggregate = signedAggregate(federation);
  const feed = createServer().listen(0, '127.0.0.1');
  await once(feed, 'listening');
  const source = { url: `http://127.0.0.1:${feed.address().port}/`, certificate: 'federation.pem' };
  const asked = once(feed, 'request');
  const service = await startAggregator(
    { files: { 'federation.pem': federation.cert }, login: { saml: { metadata: [source] } } },
    false,
  );
  const client = service.client();
  await until(() => client.get('readyz'));

  const began = performance.now();
  (await asked)[1].end(aggregate);
  let slowest = 0;
  const timed = async (path) => {
    const sent = performance.now();
    const response = await client.get(path);
    slowest = Math.max(slowest, performance.now() - sent);
    return response;
  };
  while ((await timed('readyz')).status !== 200 && performance.now() - began < 60_000) await sleep(10);
  const seconds = (performance.now() - began) / 1000;
  if (!(await timed('login/choose?q=universite')).text.includes('10,000 institutions'))
    throw new Error('not all entities were loaded');
  const { peakMib } = await service.usage();
  await service.stop();
  feed.close().closeAllConnections();
  const megabytes = peakMib * 1.048576;
  return [
    row(
      `Loading 10,000 signed entities in ${(aggregate.length / 1e6).toFixed(0)} MB`,
      `${seconds.toFixed(1)} s, peak ${megabytes.toFixed(0)} MB`,
      '10 s, 600 MB',
      seconds <= 10 && megabytes <= 600,
    ),
    row('Slowest request meanwhile', `${slowest.toFixed(0)} ms`, '300 ms', slowest <= 300),
  ];
}
