import { messageOf, type HttpError } from '../../errors.js';
import type { XmlElement } from '../../xml/read.js';
import { RefusedAlgorithmError } from '../algorithms.js';
import { loginError } from '../login-error.js';
import { checkAssertions } from './assertion-checks.js';
import { parseResponse } from './bounded-xml.js';
import { RESPONSE_CHECKS, type Expected } from './response-checks.js';
import { verifyResponse, type Keys, type VerifiedResponse } from './verification.js';

/** Only a name of this form is shown, so that the page can give away nothing else that was decrypted. */
const STANDARD_ALGORITHM = /^http:\/\/www\.w3\.org\/(TR\/)?\d{4}\/[\w/#-]{1,60}$/;

function refusalFor(error: unknown): HttpError {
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
  // One answer for all else that can go wrong before a signature is verified, so that CBC padding gives nothing away.
  return loginError(
    'signature',
    'The response cannot be decrypted, is too large once decrypted, or its signature is missing or was not made with a key in ' +
      "your institution's metadata.",
    cause,
  );
}

/** Gives the verified assertions of a posted response, or throws the reason for refusing it. */
export function readResponse(xml: string, expected: Expected, keys: Keys): XmlElement[] {
  const response = parseResponse(xml);
  for (const check of RESPONSE_CHECKS) check(response, expected);
  let verified: VerifiedResponse;
  try {
    verified = verifyResponse(xml, response, keys);
  } catch (error) {
    throw refusalFor(error);
  }
  if (verified.sha1 && !expected.allowSha1) {
    const remedy = `To accept it all the same, the operator can add ${expected.issuer} to login.saml.allowSha1.`;
    throw loginError(
      'sha1',
      `Your institution signs with SHA-1 (${verified.sha1}), which is too weak to accept. ${remedy}`,
      `It signs with ${verified.sha1}. ${remedy}`,
    );
  }
  checkAssertions(verified.assertions, expected);
  return verified.assertions;
}
