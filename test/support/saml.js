import { promisify } from 'node:util';
import xmlEncryption from 'xml-encryption';
import { keyPair } from './basics.js';

export const GCM = 'http://www.w3.org/2009/xmlenc11#aes128-gcm';
export const CBC = 'http://www.w3.org/2001/04/xmlenc#aes256-cbc';
export const ASSERTION = /<saml:Assertion[^]*<\/saml:Assertion>/;

/** `more` goes to the library, but for the `part` that is encrypted and the `name` that it gets. */
export async function encrypt(
  xml,
  encryptionAlgorithm,
  keyName = 'service',
  { part = ASSERTION, name = 'EncryptedAssertion', ...more } = {},
) {
  const { cert } = await keyPair(keyName);
  const options = {
    rsa_pub: cert,
    pem: cert,
    encryptionAlgorithm,
    keyEncryptionAlgorithm: 'http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p',
    disallowEncryptionWithInsecureAlgorithm: false,
    warnInsecureAlgorithm: false,
    ...more,
  };
  const data = await promisify(xmlEncryption.encrypt)(part.exec(xml)[0], options);
  return xml.replace(part, `<saml:${name}>${data}</saml:${name}>`);
}
