import { HttpError } from '../errors.js';

/** A login that is refused. The user sees the message; `cause` goes to the log alone. */
export function loginError(code: string, message: string, cause?: string): HttpError {
  return Object.assign(new HttpError(403, `login_${code}`, message), { cause });
}
