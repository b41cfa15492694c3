import { attribute, child, children, parseXml, textOf, type XmlElement } from '../../xml/read.js';
import { attributeNameOf } from '../attribute-names.js';
import type { ReleasedValue } from '../user-id.js';

const PERSISTENT = 'urn:oasis:names:tc:SAML:2.0:nameid-format:persistent';

function targetedID(nameID: XmlElement): ReleasedValue {
  return {
    attribute: 'eduPersonTargetedID',
    value: textOf(nameID),
    nameQualifier: attribute(nameID, 'NameQualifier'),
    spNameQualifier: attribute(nameID, 'SPNameQualifier'),
  };
}

/** SimpleSAMLphp sends the element as text, unless it is told to send this attribute raw. */
function escapedNameID(text: string): XmlElement | undefined {
  try {
    return /^\s*<(\w+:)?NameID\b/.test(text) ? parseXml(text) : undefined;
  } catch {
    return undefined;
  }
}

function valuesOf(element: XmlElement): ReleasedValue[] {
  const samlName = attribute(element, 'Name') ?? '';
  const name = attributeNameOf(samlName);
  if (!name)
    return [
      { attribute: (attribute(element, 'FriendlyName') ?? samlName).slice(0, 200), value: '', unused: true },
    ];
  return children(element, 'AttributeValue').map((value) => {
    const nameID = name === 'eduPersonTargetedID' && (child(value, 'NameID') ?? escapedNameID(textOf(value)));
    if (nameID) return targetedID(nameID);
    // Providers from the days of SAML 1 give the scope in an XML attribute.
    const scope = attribute(value, 'Scope');
    return { attribute: name, value: scope ? `${textOf(value).trim()}@${scope}` : textOf(value) };
  });
}

/** Read from the verified assertion itself: in the library's profile an attribute can pose as another field. */
export function releasedValues(assertion: XmlElement): ReleasedValue[] {
  const values = children(assertion, 'AttributeStatement')
    .flatMap((statement) => children(statement, 'Attribute'))
    .flatMap(valuesOf);
  const subject = child(child(assertion, 'Subject'), 'NameID');
  const hasTargetedID = values.some(
    ({ attribute, value }) => attribute === 'eduPersonTargetedID' && value.trim(),
  );
  if (subject && attribute(subject, 'Format') === PERSISTENT && !hasTargetedID)
    values.push(targetedID(subject));
  return values;
}
