export const ATTRIBUTE_URIS = {
  eduPersonPrincipalName: 'urn:oid:1.3.6.1.4.1.5923.1.1.1.6',
  eduPersonTargetedID: 'urn:oid:1.3.6.1.4.1.5923.1.1.1.10',
  mail: 'urn:oid:0.9.2342.19200300.100.1.3',
  'subject-id': 'urn:oasis:names:tc:SAML:attribute:subject-id',
  'pairwise-id': 'urn:oasis:names:tc:SAML:attribute:pairwise-id',
  eduPersonScopedAffiliation: 'urn:oid:1.3.6.1.4.1.5923.1.1.1.9',
  eduPersonAffiliation: 'urn:oid:1.3.6.1.4.1.5923.1.1.1.1',
  eduPersonEntitlement: 'urn:oid:1.3.6.1.4.1.5923.1.1.1.7',
  isMemberOf: 'urn:oid:1.3.6.1.4.1.5923.1.5.1.1',
  eduPersonUniqueId: 'urn:oid:1.3.6.1.4.1.5923.1.1.1.13',
  eduPersonAssurance: 'urn:oid:1.3.6.1.4.1.5923.1.1.1.11',
  voPersonID: 'urn:oid:1.3.6.1.4.1.25178.4.1.6',
  voPersonExternalAffiliation: 'urn:oid:1.3.6.1.4.1.25178.4.1.11',
  schacHomeOrganization: 'urn:oid:1.3.6.1.4.1.25178.1.2.9',
  displayName: 'urn:oid:2.16.840.1.113730.3.1.241',
  cn: 'urn:oid:2.5.4.3',
  o: 'urn:oid:2.5.4.10',
};

export type AttributeName = keyof typeof ATTRIBUTE_URIS;

const BY_SAML_NAME = new Map(
  Object.entries(ATTRIBUTE_URIS).flatMap(([name, uri]) =>
    // Older providers use the MACE name, and small ones the bare name.
    [uri, `urn:mace:dir:attribute-def:${name}`, name].map((samlName) => [samlName.toLowerCase(), name]),
  ),
);

/** Our name for a SAML attribute, or undefined if we do not use it. */
export function attributeNameOf(samlName: string): AttributeName | undefined {
  return BY_SAML_NAME.get(samlName.toLowerCase()) as AttributeName | undefined;
}

/**
 * What Entra ID and ADFS send by default, in lower case. The first that has a value stands in for a standard attribute
 * that has none. `name` comes last, since Entra ID puts the login name there.
 */
export const MICROSOFT_CLAIMS = new Map<string, AttributeName>([
  ['http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress', 'mail'],
  ['http://schemas.xmlsoap.org/claims/emailaddress', 'mail'],
  ['http://schemas.microsoft.com/identity/claims/displayname', 'displayName'],
  ['http://schemas.xmlsoap.org/claims/commonname', 'cn'],
  ['http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name', 'displayName'],
]);
