import type { Config, SamlConfig } from '../../config/schema.js';
import { xml, xmlDocument, type Markup, type Content } from '../../xml/markup.js';
import { CIPHERS, DIGESTS, KEY_TRANSPORTS, SIGNATURES } from '../algorithms.js';
import { ATTRIBUTE_URIS, type AttributeName } from '../attribute-names.js';
import type { SamlKey, Service } from './service.js';

const URI_FORMAT = 'urn:oasis:names:tc:SAML:2.0:attrname-format:uri';
const REQUEST_INIT = 'urn:oasis:names:tc:SAML:profiles:SSO:request-init';
const DISCOVERY = 'urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol';

export const CODE_OF_CONDUCT = 'http://www.geant.net/uri/dataprotection-code-of-conduct/v1';
export const RESEARCH_AND_SCHOLARSHIP = 'http://refeds.org/category/research-and-scholarship';
const CLARIN_MEMBER = 'http://clarin.eu/category/clarin-member';

/** These are asked for by the entity attribute `subject-id:req`, and not as requested attributes. */
const SUBJECT_IDENTIFIERS: string[] = ['subject-id', 'pairwise-id'];

/** The Code of Conduct is a promise about a privacy statement, so by default it is not claimed without one. */
export function categoriesOf({ entityCategories, privacyUrl }: SamlConfig['service']): string[] {
  return (
    entityCategories ?? [...(privacyUrl ? [CODE_OF_CONDUCT] : []), RESEARCH_AND_SCHOLARSHIP, CLARIN_MEMBER]
  );
}

function entityAttribute(name: string, values: string[]): Markup | false {
  return (
    values.length > 0 &&
    xml`
      <saml:Attribute Name="${name}" NameFormat="${URI_FORMAT}">${values.map(
        (value) => xml`
        <saml:AttributeValue>${value}</saml:AttributeValue>`,
      )}
      </saml:Attribute>`
  );
}

/** The digest and signature algorithms that our metadata lists. SHA-1 is never listed, even where it is allowed. */
function signingMethods(): Markup[] {
  return [
    ...[...DIGESTS]
      .filter(([, hash]) => hash !== 'sha1')
      .map(
        ([uri]) => xml`
    <alg:DigestMethod Algorithm="${uri}"/>`,
      ),
    ...[...SIGNATURES]
      .filter(([, { hash }]) => hash !== 'sha1')
      .map(
        ([uri]) => xml`
    <alg:SigningMethod Algorithm="${uri}"/>`,
      ),
  ];
}

function keyDescriptor({ certificate }: SamlKey): Markup {
  return xml`
    <md:KeyDescriptor>
      <ds:KeyInfo><ds:X509Data><ds:X509Certificate>${certificate.raw.toString('base64')}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>${[
        ...CIPHERS.keys(),
        ...KEY_TRANSPORTS,
      ].map(
        (algorithm) => xml`
      <md:EncryptionMethod Algorithm="${algorithm}"/>`,
      )}
    </md:KeyDescriptor>`;
}

/** The attributes that we request: the identifiers, the display name, and those that the roles' conditions use. */
function wantedAttributes({ login, roles }: Config): AttributeName[] {
  const conditions = Object.values(roles).flatMap(({ when, unless }) => Object.keys({ ...when, ...unless }));
  const names = [
    ...login.userIDAttributes,
    'displayName',
    ...conditions.filter((name) => name in ATTRIBUTE_URIS),
  ];
  return [...new Set(names)] as AttributeName[];
}

/** Many providers release only what is marked as required, so every identifier is. */
function requestedAttributes(config: Config): Markup[] {
  const identifiers: string[] = config.login.userIDAttributes;
  return wantedAttributes(config)
    .filter((name) => !SUBJECT_IDENTIFIERS.includes(name))
    .map(
      (name) => xml`
      <md:RequestedAttribute FriendlyName="${name}" Name="${ATTRIBUTE_URIS[name]}" NameFormat="${URI_FORMAT}" isRequired="${String(identifiers.includes(name))}"/>`,
    );
}

/** The value of `subject-id:req` (Subject Identifier Attributes Profile 4.3.1). */
function subjectIdRequirement(config: Config): string {
  const [first = 'none', second] = wantedAttributes(config).filter((name) =>
    SUBJECT_IDENTIFIERS.includes(name),
  );
  return second ? 'any' : first;
}

const namesOf = (givenName: string | undefined, surname: string | undefined): Content => [
  givenName && xml`<md:GivenName>${givenName}</md:GivenName>`,
  surname && xml`<md:SurName>${surname}</md:SurName>`,
];

/** Our SAML service provider metadata, as XML. */
export function serviceMetadata(config: Config, saml: SamlConfig, service: Service): string {
  const { name, description, logo, informationUrl, privacyUrl, organization, contacts } = saml.service;
  const english = (element: string, value: string | undefined): Markup | undefined =>
    value ? xml`<${element} xml:lang="en">${value}</${element}>` : undefined;

  return xmlDocument(xml`<md:EntityDescriptor entityID="${service.entityID}"
    xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:ds="http://www.w3.org/2000/09/xmldsig#"
    xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" xmlns:mdattr="urn:oasis:names:tc:SAML:metadata:attribute"
    xmlns:mdui="urn:oasis:names:tc:SAML:metadata:ui" xmlns:init="${REQUEST_INIT}" xmlns:idpdisc="${DISCOVERY}"
    xmlns:alg="urn:oasis:names:tc:SAML:metadata:algsupport">
  <md:Extensions>
    <mdattr:EntityAttributes>${[
      entityAttribute('http://macedir.org/entity-category', categoriesOf(saml.service)),
      entityAttribute('urn:oasis:names:tc:SAML:profiles:subject-id:req', [subjectIdRequirement(config)]),
    ]}
    </mdattr:EntityAttributes>${signingMethods()}
  </md:Extensions>
  <md:SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <md:Extensions>
      <init:RequestInitiator Binding="${REQUEST_INIT}" Location="${service.loginUrl}"/>
      <idpdisc:DiscoveryResponse Binding="${DISCOVERY}" Location="${service.loginUrl}" index="1"/>
      <mdui:UIInfo>
        ${english('mdui:DisplayName', name)}
        ${english('mdui:Description', description)}
        ${logo && xml`<mdui:Logo xml:lang="en" width="${logo.width}" height="${logo.height}">${logo.url}</mdui:Logo>`}
        ${english('mdui:InformationURL', informationUrl)}
        ${english('mdui:PrivacyStatementURL', privacyUrl)}
      </mdui:UIInfo>
    </md:Extensions>${service.keys.map(keyDescriptor)}
    <md:NameIDFormat>urn:oasis:names:tc:SAML:2.0:nameid-format:persistent</md:NameIDFormat>
    <md:NameIDFormat>urn:oasis:names:tc:SAML:2.0:nameid-format:transient</md:NameIDFormat>
    <md:AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="${service.acsUrl}" index="1" isDefault="true"/>
    <md:AttributeConsumingService index="1">
      ${english('md:ServiceName', name)}
      ${english('md:ServiceDescription', description)}${requestedAttributes(config)}
    </md:AttributeConsumingService>
  </md:SPSSODescriptor>${
    organization &&
    xml`
  <md:Organization>
    ${english('md:OrganizationName', organization.name)}
    ${english('md:OrganizationDisplayName', organization.name)}
    ${english('md:OrganizationURL', organization.url)}
  </md:Organization>`
  }${Object.entries(contacts).map(
    ([type, { givenName, surname, email }]) => xml`
  <md:ContactPerson contactType="${type}">${namesOf(givenName, surname)}<md:EmailAddress>mailto:${email.replace(/^mailto:/i, '')}</md:EmailAddress></md:ContactPerson>`,
  )}
</md:EntityDescriptor>`);
}
