import { messageOf } from '../../errors.js';
import { attribute, child, children, parseXml, textOf, type XmlElement } from '../../xml/read.js';
import { attributeNameOf, MICROSOFT_CLAIMS } from '../attribute-names.js';
import type { ReleasedValue } from '../user-id.js';
import { parseBounded } from './bounded-xml.js';
import { decrypt } from './decryption.js';

const PERSISTENT = 'urn:oasis:names:tc:SAML:2.0:nameid-format:persistent';

function targetedID(nameID: XmlElement): ReleasedValue {
  return {
    attribute: 'eduPersonTargetedID',
    value: textOf(nameID),
    nameQualifier: attribute(nameID, 'NameQualifier'),
    spNameQualifier: attribute(nameID, 'SPNameQualifier'),
  };
}

/**
 * Parses a NameID that was sent as escaped text. SimpleSAMLphp does that unless it is configured to send the attribute
 * raw.
 */
function escapedNameID(text: string): XmlElement | undefined {
  try {
    return /^\s*<(\w+:)?NameID\b/.test(text) ? parseXml(text) : undefined;
  } catch {
    return undefined;
  }
}

const samlNameOf = (element: XmlElement): string => attribute(element, 'Name') ?? '';

function valuesOf(element: XmlElement, name: string): ReleasedValue[] {
  return children(element, 'AttributeValue').map((value) => {
    const nameID = name === 'eduPersonTargetedID' && (child(value, 'NameID') ?? escapedNameID(textOf(value)));
    if (nameID) return targetedID(nameID);
    if (children(value).length > 0)
      return { attribute: name, value: '', unusable: 'It holds elements, and not text.' };
    // Providers from the days of SAML 1 give the scope in an XML attribute.
    const scope = attribute(value, 'Scope');
    return { attribute: name, value: scope ? `${textOf(value).trim()}@${scope}` : textOf(value) };
  });
}

const unused = (element: XmlElement): ReleasedValue => ({
  attribute: (attribute(element, 'FriendlyName') ?? samlNameOf(element)).slice(0, 200),
  value: '',
  unusable: 'This service does not use the attribute.',
});

/** Reads the attribute values in verified assertions. `privateKeys` decrypt the parts that are encrypted. */
export function releasedValues(assertions: XmlElement[], privateKeys: string[]): ReleasedValue[] {
  const values: ReleasedValue[] = [];
  const has = (name: string): boolean =>
    values.some(({ attribute, value }) => attribute === name && value.trim());

  /** As with a Shibboleth SP, a part that cannot be decrypted is dropped and the login goes on. */
  const decrypted = (encrypted: XmlElement): XmlElement[] => {
    try {
      return [parseBounded(decrypt(encrypted, privateKeys))];
    } catch (error) {
      values.push({
        attribute: encrypted.name,
        value: '',
        unusable: `It cannot be decrypted: ${messageOf(error)}.`,
      });
      return [];
    }
  };
  const read = (parent: XmlElement | undefined, name: string, encryptedName: string): XmlElement[] => [
    ...children(parent, name),
    ...children(parent, encryptedName)
      .flatMap(decrypted)
      .filter((element) => element.name === name),
  ];

  const others = new Set<XmlElement>();
  for (const statement of assertions.flatMap((assertion) => children(assertion, 'AttributeStatement'))) {
    for (const element of read(statement, 'Attribute', 'EncryptedAttribute')) {
      const name = attributeNameOf(samlNameOf(element));
      if (name) values.push(...valuesOf(element, name));
      else others.add(element);
    }
  }
  for (const [claim, name] of MICROSOFT_CLAIMS) {
    if (has(name)) continue;
    for (const element of others)
      if (samlNameOf(element).toLowerCase() === claim && others.delete(element))
        values.push(...valuesOf(element, name));
  }
  if (!has('eduPersonTargetedID')) {
    const nameIDs = assertions.flatMap((assertion) =>
      read(child(assertion, 'Subject'), 'NameID', 'EncryptedID'),
    );
    values.push(...nameIDs.filter((nameID) => attribute(nameID, 'Format') === PERSISTENT).map(targetedID));
  }
  return [...values, ...[...others].map(unused)];
}
