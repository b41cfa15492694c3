import { randomUUID } from 'node:crypto';
import { inflateRawSync } from 'node:zlib';
import { SignedXml } from 'xml-crypto';
import { ATTRIBUTE_URIS, type AttributeName } from '../identity/attribute-names.js';
import { xml, xmlDocument, type Content } from '../xml/markup.js';
import { attribute, childText, parseXml } from '../xml/read.js';

export interface IdentityProvider {
  entityID: string;
  name: string;
  scope: string;
  loginUrl: string;
  /** The private signing key. It and `cert` are in PEM format. */
  key: string;
  cert: string;
}

export interface LoginRequest {
  id: string;
  service: string;
  acsUrl: string;
}

export type Released = Partial<Record<AttributeName, string[]>>;

const SAML = 'urn:oasis:names:tc:SAML:2.0';

export function providerMetadata({ entityID, name, scope, loginUrl, cert }: IdentityProvider): string {
  const certificate = xml`<X509Data><X509Certificate>${cert.replace(/-----[^-]+-----|\s/g, '')}</X509Certificate></X509Data>`;
  return xmlDocument(xml`<EntityDescriptor xmlns="${SAML}:metadata" entityID="${entityID}">
<IDPSSODescriptor protocolSupportEnumeration="${SAML}:protocol">
<Extensions><Scope xmlns="urn:mace:shibboleth:metadata:1.0">${scope}</Scope><UIInfo xmlns="urn:oasis:names:tc:SAML:metadata:ui"><DisplayName xml:lang="en">${name}</DisplayName></UIInfo></Extensions>
<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">${certificate}</KeyInfo></KeyDescriptor>
<SingleSignOnService Binding="${SAML}:bindings:HTTP-Redirect" Location="${loginUrl}"/>
</IDPSSODescriptor>
<ContactPerson contactType="support"><EmailAddress>mailto:help@${scope}</EmailAddress></ContactPerson>
</EntityDescriptor>`);
}

/** Reads the `SAMLRequest` of the redirect binding. */
export function readLoginRequest(encoded: string): LoginRequest {
  const request = parseXml(
    inflateRawSync(Buffer.from(encoded, 'base64'), { maxOutputLength: 100_000 }).toString(),
  );
  return {
    id: attribute(request, 'ID') ?? '',
    service: childText(request, 'Issuer') ?? '',
    acsUrl: attribute(request, 'AssertionConsumerServiceURL') ?? '',
  };
}

/** A successful response, not yet signed. */
export function loginResponse(
  { entityID }: IdentityProvider,
  { id, service, acsUrl }: LoginRequest,
  released: Released,
): string {
  const now = new Date().toISOString();
  const soon = new Date(Date.now() + 300_000).toISOString();
  const attributes = Object.entries(released).map(([name, values]) => {
    const content = (value: string): Content =>
      name === 'eduPersonTargetedID'
        ? xml`<saml:NameID Format="${SAML}:nameid-format:persistent">${value}</saml:NameID>`
        : value;
    return xml`<saml:Attribute Name="${ATTRIBUTE_URIS[name as AttributeName]}" NameFormat="${SAML}:attrname-format:uri">${values.map(
      (value) => xml`<saml:AttributeValue>${content(value)}</saml:AttributeValue>`,
    )}</saml:Attribute>`;
  });
  const data = xml`<saml:SubjectConfirmationData NotOnOrAfter="${soon}" Recipient="${acsUrl}" InResponseTo="${id}"/>`;
  const confirmation = xml`<saml:SubjectConfirmation Method="${SAML}:cm:bearer">${data}</saml:SubjectConfirmation>`;
  return xml`<samlp:Response xmlns:samlp="${SAML}:protocol" xmlns:saml="${SAML}:assertion" ID="_${randomUUID()}" Version="2.0" IssueInstant="${now}" Destination="${acsUrl}" InResponseTo="${id}">
<saml:Issuer>${entityID}</saml:Issuer>
<samlp:Status><samlp:StatusCode Value="${SAML}:status:Success"/></samlp:Status>
<saml:Assertion xmlns:saml="${SAML}:assertion" ID="_${randomUUID()}" Version="2.0" IssueInstant="${now}">
<saml:Issuer>${entityID}</saml:Issuer>
<saml:Subject><saml:NameID Format="${SAML}:nameid-format:transient">_${randomUUID()}</saml:NameID>${confirmation}</saml:Subject>
<saml:Conditions NotBefore="${now}" NotOnOrAfter="${soon}"><saml:AudienceRestriction><saml:Audience>${service}</saml:Audience></saml:AudienceRestriction></saml:Conditions>
<saml:AuthnStatement AuthnInstant="${now}"><saml:AuthnContext><saml:AuthnContextClassRef>${SAML}:ac:classes:unspecified</saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement>
${attributes.length > 0 && xml`<saml:AttributeStatement>${attributes}</saml:AttributeStatement>`}
</saml:Assertion>
</samlp:Response>`.source;
}

const SHA_256 = {
  signature: 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256',
  digest: 'http://www.w3.org/2001/04/xmlenc#sha256',
};

/** Adds an enveloped XML signature to the document's Response or Assertion element. */
export function signElement(
  document: string,
  name: 'Response' | 'Assertion',
  key: string,
  algorithms = SHA_256,
): string {
  const exclusive = 'http://www.w3.org/2001/10/xml-exc-c14n#';
  const xpath = `//*[local-name()='${name}']`;
  const signer = new SignedXml({
    privateKey: key,
    signatureAlgorithm: algorithms.signature,
    canonicalizationAlgorithm: exclusive,
  });
  signer.addReference({
    xpath,
    digestAlgorithm: algorithms.digest,
    transforms: ['http://www.w3.org/2000/09/xmldsig#enveloped-signature', exclusive],
  });
  signer.computeSignature(document, {
    prefix: 'ds',
    location: { reference: `${xpath}/*[local-name()='Issuer']`, action: 'after' },
  });
  return signer.getSignedXml();
}
