import { promisify } from 'node:util';
import xmlEncryption from 'xml-encryption';
import { messageOf } from '../../config/error.js';
import type { Refusal } from '../../http/refusal.js';
import { child, parseXml, type XmlElement } from '../../xml/read.js';
import { loginFailure } from '../login-failure.js';
import { ASSERTION_CHECKS, RESPONSE_CHECKS, signatureIsNotSha1, type Expected } from './response-checks.js';
import { parseBounded, parseResponse } from './bounded-xml.js';

/** Has the SAML library verify the response with this private key, and gives the assertion's XML. */
export type Verify = (key: string) => Promise<string>;

/** One answer for all that can go wrong before a signature is verified, so that CBC padding gives nothing away. */
function unverifiable(cause: string): Refusal {
  return loginFailure(
    'signature',
    'The response cannot be decrypted, or its signature is missing or was not made with a key in ' +
      "your institution's metadata.",
    cause,
  );
}

function libraryFailure(error: unknown): Refusal {
  const message = messageOf(error);
  if (/audience/i.test(message))
    return loginFailure('audience', 'The assertion has another audience than this service.', message);
  if (/issuer/i.test(message))
    return loginFailure(
      'issuer',
      'The assertion has another issuer than the institution that you chose.',
      message,
    );
  if (/not yet valid|expired|No valid subject confirmation/.test(message)) {
    return loginFailure(
      'time',
      'The assertion has expired or is not yet valid. A clock may be wrong.',
      message,
    );
  }
  if (/InResponseTo/.test(message))
    return loginFailure('request', 'The assertion was not made for this login.', message);
  return unverifiable(message);
}

/** The library takes one key, so we find out which of ours fits. We also need to see the signature inside. */
async function decrypt(xml: string, keys: string[]): Promise<{ key: string; assertion: XmlElement }> {
  let cause = '';
  for (const key of keys) {
    try {
      const options = { key, warnInsecureAlgorithm: false };
      return { key, assertion: parseBounded(await promisify(xmlEncryption.decrypt)(xml, options)) };
    } catch (error) {
      cause = `decryption failed: ${messageOf(error)}`;
    }
  }
  throw unverifiable(cause);
}

/** Gives the verified assertion of a posted response, or throws the reason for refusing it. */
export async function readResponse(
  xml: string,
  expected: Expected,
  keys: string[],
  verify: Verify,
): Promise<XmlElement> {
  const response = parseResponse(xml);
  for (const check of RESPONSE_CHECKS) check(response, expected);

  const decrypted = child(response, 'EncryptedAssertion') && (await decrypt(xml, keys));
  const verified = await verify(decrypted?.key ?? keys[0] ?? '').catch((error: unknown) => {
    throw libraryFailure(error);
  });
  if (decrypted) signatureIsNotSha1(decrypted.assertion, expected);
  const assertion = parseXml(verified);
  for (const check of ASSERTION_CHECKS) check(assertion, expected);
  return assertion;
}
