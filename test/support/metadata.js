import { SignedXml } from 'xml-crypto';
import { providerMetadata } from '#src/demo/saml.js';
import { keyPair } from './basics.js';

export const federation = await keyPair('federation');
export const entity = (provider) => providerMetadata(provider).replace(/<\?.*\?>/, '');
export const inHours = (hours) => new Date(Date.now() + hours * 3_600_000).toISOString();
export const aggregate = (entities, hours = 24) =>
  `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" ID="feed" validUntil="${inHours(hours)}">${entities.join('')}</EntitiesDescriptor>`;

export function sign(
  xml,
  { key = federation.key, xpath = '/*', hash = 'http://www.w3.org/2001/04/xmlenc#sha256' } = {},
) {
  const exclusive = 'http://www.w3.org/2001/10/xml-exc-c14n#';
  const signer = new SignedXml({
    privateKey: key,
    idAttribute: 'ID',
    signatureAlgorithm: 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256',
    canonicalizationAlgorithm: exclusive,
  });
  signer.addReference({
    xpath,
    digestAlgorithm: hash,
    transforms: ['http://www.w3.org/2000/09/xmldsig#enveloped-signature', exclusive],
  });
  signer.computeSignature(xml, { location: { reference: '/*', action: 'prepend' } });
  return signer.getSignedXml().replace(/ Id="(_\d+)"/, ' ID="$1"');
}
