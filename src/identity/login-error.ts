import { HttpError } from '../errors.js';

/** The error for a refused login. The user sees the message, and `cause` is only logged. */
export function loginError(code: string, message: string, cause?: string): HttpError {
  return Object.assign(new HttpError(403, `login_${code}`, message), { cause });
}

/** The one answer to every failure that depends on a ciphertext or a signature, so that there is no CBC padding oracle. */
export const unverified = (cause: string): HttpError =>
  loginError(
    'signature',
    'The response cannot be decrypted, is too large once decrypted, or its signature is missing or was not made with a key in ' +
      "your institution's metadata.",
    cause,
  );
