import type { Config, SamlConfig } from '../../config/schema.js';
import { xml, xmlDocument, type Markup } from '../../xml/markup.js';
import { ATTRIBUTE_URIS, type AttributeName } from '../attribute-names.js';
import type { SamlKey, Service } from './service.js';

const URI_FORMAT = 'urn:oasis:names:tc:SAML:2.0:attrname-format:uri';
const REQUEST_INIT = 'urn:oasis:names:tc:SAML:profiles:SSO:request-init';
const DISCOVERY = 'urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol';

const CATEGORIES = [
  'http://www.geant.net/uri/dataprotection-code-of-conduct/v1',
  'http://refeds.org/category/research-and-scholarship',
];

/** What the SAML library can decrypt, best first. */
export const ENCRYPTION_METHODS = [
  'http://www.w3.org/2009/xmlenc11#aes256-gcm',
  'http://www.w3.org/2009/xmlenc11#aes128-gcm',
  'http://www.w3.org/2001/04/xmlenc#aes256-cbc',
  'http://www.w3.org/2001/04/xmlenc#aes128-cbc',
  'http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p',
];

/** The keys of `login.saml.service` that CLARIN's federation requires and that are not set. */
export function missingForFederation({ service }: SamlConfig): string[] {
  const { description, logo, informationUrl, privacyUrl, organization, contacts } = service;
  const required = {
    description,
    logo,
    informationUrl,
    privacyUrl,
    organization,
    'contacts.administrative': contacts.administrative,
    'contacts.technical': contacts.technical,
    'contacts.support': contacts.support,
  };
  return Object.entries(required).flatMap(([key, value]) => (value ? [] : `login.saml.service.${key}`));
}

function keyDescriptor({ certificate }: SamlKey): Markup {
  return xml`
    <md:KeyDescriptor>
      <ds:KeyInfo><ds:X509Data><ds:X509Certificate>${certificate.raw.toString('base64')}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>${ENCRYPTION_METHODS.map(
        (algorithm) => xml`
      <md:EncryptionMethod Algorithm="${algorithm}"/>`,
      )}
    </md:KeyDescriptor>`;
}

/** The identifiers, a name to greet by, and whatever the roles look at. */
function requestedAttributes({ login, roles }: Config): Markup[] {
  const conditions = Object.values(roles).flatMap(({ when }) => Object.keys(when ?? {}));
  const names = new Set([
    ...login.userIDAttributes,
    'displayName',
    ...conditions.filter((name) => name in ATTRIBUTE_URIS),
  ]);
  return ([...names] as AttributeName[]).map(
    (name) => xml`
      <md:RequestedAttribute FriendlyName="${name}" Name="${ATTRIBUTE_URIS[name]}" NameFormat="${URI_FORMAT}" isRequired="${String(name === login.userIDAttributes[0])}"/>`,
  );
}

export function serviceMetadata(config: Config, saml: SamlConfig, service: Service): string {
  const { name, description, logo, informationUrl, privacyUrl, organization, contacts } = saml.service;
  const english = (element: string, value: string | undefined): Markup | undefined =>
    value ? xml`<${element} xml:lang="en">${value}</${element}>` : undefined;
  // The Code of Conduct is a promise about a privacy statement, so it is not claimed without one.
  const categories = privacyUrl ? CATEGORIES : CATEGORIES.slice(1);

  return xmlDocument(xml`<md:EntityDescriptor entityID="${service.entityID}"
    xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:ds="http://www.w3.org/2000/09/xmldsig#"
    xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" xmlns:mdattr="urn:oasis:names:tc:SAML:metadata:attribute"
    xmlns:mdui="urn:oasis:names:tc:SAML:metadata:ui" xmlns:init="${REQUEST_INIT}" xmlns:idpdisc="${DISCOVERY}">
  <md:Extensions>
    <mdattr:EntityAttributes>
      <saml:Attribute Name="http://macedir.org/entity-category" NameFormat="${URI_FORMAT}">${categories.map(
        (category) => xml`
        <saml:AttributeValue>${category}</saml:AttributeValue>`,
      )}
      </saml:Attribute>
    </mdattr:EntityAttributes>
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
    ([type, address]) => xml`
  <md:ContactPerson contactType="${type}"><md:EmailAddress>mailto:${address.replace(/^mailto:/i, '')}</md:EmailAddress></md:ContactPerson>`,
  )}
</md:EntityDescriptor>`);
}
