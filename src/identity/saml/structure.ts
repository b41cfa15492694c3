import { children, namespaceOf, type XmlElement } from '../../xml/read.js';
import { loginError } from '../login-error.js';

const NAMESPACES: Record<string, string> = {
  p: 'urn:oasis:names:tc:SAML:2.0:protocol',
  a: 'urn:oasis:names:tc:SAML:2.0:assertion',
  ds: 'http://www.w3.org/2000/09/xmldsig#',
};

/** The children that the SAML schemas allow in each element that we read. A `*` marks those that may be repeated. */
const CONTENT: Record<string, string> = {
  '': 'p:Response a:Assertion',
  Response: 'a:Issuer ds:Signature p:Extensions p:Status a:Assertion* a:EncryptedAssertion*',
  Assertion:
    'a:Issuer ds:Signature a:Subject a:Conditions a:Advice a:AuthnStatement* a:AttributeStatement* a:AuthzDecisionStatement* a:Statement*',
  Issuer: '',
  Subject: 'a:BaseID a:NameID a:EncryptedID a:SubjectConfirmation*',
  NameID: '',
  SubjectConfirmation: 'a:BaseID a:NameID a:EncryptedID a:SubjectConfirmationData',
  // A condition that is not understood makes an assertion invalid (SAML Core 2.5.1), so `Condition` is not listed.
  Conditions: 'a:AudienceRestriction* a:OneTimeUse a:ProxyRestriction',
  AudienceRestriction: 'a:Audience*',
  AttributeStatement: 'a:Attribute* a:EncryptedAttribute*',
  Attribute: 'a:AttributeValue*',
};

function checkContent(parent: string, elements: XmlElement[]): void {
  const allowed = CONTENT[parent]?.split(' ').map((entry) => entry.split(/:|(?=\*)/));
  if (!allowed) return;
  const seen = new Set<string>();
  for (const element of elements) {
    const [prefix = '', , repeats] = allowed.find(([, name]) => name === element.name) ?? [];
    if (!prefix || NAMESPACES[prefix] !== namespaceOf(element) || (seen.has(element.name) && !repeats))
      throw loginError(
        'malformed',
        `The response is malformed: SAML does not allow this ${element.name.slice(0, 60)} in ${parent || 'it'}.`,
      );
    seen.add(element.name);
    // An assertion is checked once it is verified.
    if (parent !== 'Response' || element.name !== 'Assertion') checkContent(element.name, children(element));
  }
}

/**
 * Checks the namespace, position and number of elements. Other code takes the first element of a name, which is safe
 * only after this check.
 */
export function hasSamlStructure(element: XmlElement): void {
  checkContent('', [element]);
}
