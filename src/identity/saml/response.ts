import { messageOf, type HttpError } from '../../errors.js';
import type { XmlElement } from '../../xml/read.js';
import { MIN_RSA_BITS, RefusedAlgorithmError } from '../algorithms.js';
import { loginError, unverified } from '../login-error.js';
import { checkAssertions } from './assertion-checks.js';
import { parseResponse } from './bounded-xml.js';
import { RESPONSE_CHECKS, type Expected } from './response-checks.js';
import { verifyResponse, type Keys, type VerifiedResponse } from './verification.js';

/** Only an algorithm name of this form is shown, so that the error page cannot leak other decrypted text. */
const STANDARD_ALGORITHM = /^http:\/\/www\.w3\.org\/(TR\/)?\d{4}\/[\w/#-]{1,60}$/;

function loginErrorFor(error: unknown): HttpError {
  const cause = messageOf(error);
  if (error instanceof RefusedAlgorithmError) {
    const { use, algorithm } = error;
    if (use === 'encryption')
      return loginError(
        'encryption',
        `Your institution encrypts with ${algorithm.slice(0, 100) || 'an unnamed algorithm'}, which our metadata does not offer. No setting allows it.`,
        cause,
      );
    if (STANDARD_ALGORITHM.test(algorithm))
      return loginError(
        'algorithm',
        `Your institution signs with ${algorithm}, which our metadata does not offer. No setting allows it.`,
        cause,
      );
  }
  return unverified(cause);
}

/** Returns the verified assertions of a posted response, or throws a login error. */
export function readResponse(xml: string, expected: Expected, keys: Keys): XmlElement[] {
  const response = parseResponse(xml);
  for (const check of RESPONSE_CHECKS) check(response, expected);
  let verified: VerifiedResponse;
  try {
    verified = verifyResponse(xml, response, keys, expected.issuer);
  } catch (error) {
    throw loginErrorFor(error);
  }
  if (verified.sha1 && !expected.allowSha1) {
    const remedy = `To accept it all the same, the operator can add ${expected.issuer} to login.saml.allowSha1.`;
    throw loginError(
      'sha1',
      `Your institution signs with SHA-1 (${verified.sha1}), which is too weak to accept. ${remedy}`,
      `It signs with ${verified.sha1}. ${remedy}`,
    );
  }
  if (verified.hasShortKey && !expected.allowShortKey) {
    const remedy = `To accept it all the same, the operator can add ${expected.issuer} to login.saml.allowShortKeys.`;
    const why = `signs with an RSA key of under ${MIN_RSA_BITS} bits, which is too weak to accept. ${remedy}`;
    throw loginError('short_key', `Your institution ${why}`, `It ${why}`);
  }
  checkAssertions(verified.assertions, expected);
  return verified.assertions;
}
