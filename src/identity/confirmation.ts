import { DatabaseUnavailableError } from '../database/errors.js';
import { HttpError } from '../errors.js';

/** The credential was valid when its request began, and no longer is. */
export class AccessEndedError extends HttpError {
  constructor() {
    const message = 'Your login or token has ended, or has lost a permission, since this began.';
    super(401, 'invalid_token', message, { 'www-authenticate': 'Bearer error="invalid_token"' });
  }
}

const ASK_AGAIN_MS = 750;
/** An answer that was on its way for longer may be from before a revocation that is two seconds old. */
const OLDEST_MS = 1500;
const TRIES = 3;

/** Makes `Identity.confirm` for a credential that `isValid` was found to be at `checkedAt`, by `performance.now`. */
export function confirmation(checkedAt: number, isValid: () => Promise<boolean>): () => Promise<void> {
  let hasEnded = false;
  let asking: Promise<void> | undefined;

  async function ask(): Promise<void> {
    for (let tries = 0; tries < TRIES; tries++) {
      const askedAt = performance.now();
      if (!(await isValid())) {
        hasEnded = true;
        throw new AccessEndedError();
      }
      checkedAt = askedAt;
      if (performance.now() - askedAt < OLDEST_MS) return;
    }
    throw new DatabaseUnavailableError('it answers too slowly to confirm a credential');
  }

  return async () => {
    if (hasEnded) throw new AccessEndedError();
    if (performance.now() - checkedAt < ASK_AGAIN_MS) return;
    await (asking ??= ask().finally(() => (asking = undefined)));
  };
}
