import { Refusal } from '../errors.js';

/** A login that is refused. The user sees the message; `cause` goes to the log alone. */
export function loginFailure(code: string, message: string, cause?: string): Refusal {
  return Object.assign(new Refusal(403, `login_${code}`, message), { cause });
}
