import { promisify } from 'node:util';
import xmlEncryption from 'xml-encryption';
import { keyPair } from './basics.js';

export const GCM = 'http://www.w3.org/2009/xmlenc11#aes128-gcm';
export const CBC = 'http://www.w3.org/2001/04/xmlenc#aes256-cbc';
export const ASSERTION = /<saml:Assertion[^]*<\/saml:Assertion>/;

export async function encrypt(xml, encryptionAlgorithm, keyName = 'service') {
  const { cert } = await keyPair(keyName);
  const options = {
    rsa_pub: cert,
    pem: cert,
    encryptionAlgorithm,
    keyEncryptionAlgorithm: 'http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p',
  };
  const data = await promisify(xmlEncryption.encrypt)(ASSERTION.exec(xml)[0], options);
  return xml.replace(ASSERTION, `<saml:EncryptedAssertion>${data}</saml:EncryptedAssertion>`);
}
