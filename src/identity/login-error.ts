import { HttpError } from '../errors.js';

/** The error for a refused login. The user sees the message, and `cause` is only logged. */
export function loginError(code: string, message: string, cause?: string): HttpError {
  return Object.assign(new HttpError(403, `login_${code}`, message), { cause });
}
