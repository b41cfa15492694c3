import { DatabaseUnavailableError } from '../database/errors.js';
import { HttpError } from '../errors.js';

/** The credential was valid when its request began, and no longer is. */
export class AccessEndedError extends HttpError {
  constructor() {
    const message = 'Your login or token has ended, or has lost a permission, since this began.';
    super(401, 'invalid_token', message, { 'www-authenticate': 'Bearer error="invalid_token"' });
  }
}

const RECHECK_AFTER_MS = 750;
/** A check that took longer than this is repeated, because it may have missed a revocation that is two seconds old. */
const MAX_CHECK_MS = 1500;
const TRIES = 3;

/**
 * Makes `Identity.confirm` for a credential that was last found valid at `checkedAt`, a `performance.now()` time.
 * `isValid` checks it again.
 */
export function confirmation(checkedAt: number, isValid: () => Promise<boolean>): () => Promise<void> {
  let hasEnded = false;
  let checking: Promise<void> | undefined;

  async function check(): Promise<void> {
    for (let tries = 0; tries < TRIES; tries++) {
      const startedAt = performance.now();
      if (!(await isValid())) {
        hasEnded = true;
        throw new AccessEndedError();
      }
      checkedAt = startedAt;
      if (performance.now() - startedAt < MAX_CHECK_MS) return;
    }
    throw new DatabaseUnavailableError('it answers too slowly to confirm a credential');
  }

  return async () => {
    if (hasEnded) throw new AccessEndedError();
    if (performance.now() - checkedAt < RECHECK_AFTER_MS) return;
    await (checking ??= check().finally(() => (checking = undefined)));
  };
}
