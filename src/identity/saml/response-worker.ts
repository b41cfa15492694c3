import { HttpError } from '../../errors.js';
import type { ReleasedValue } from '../user-id.js';
import { sessionLimit } from './assertion-checks.js';
import { releasedValues } from './assertion.js';
import type { Expected } from './response-checks.js';
import { readResponse } from './response.js';
import type { Keys } from './verification.js';

export interface PostedResponse {
  xml: string;
  expected: Expected;
  keys: Keys;
}

export interface Verified {
  values: ReleasedValue[];
  /** When the provider wants our session to end. */
  limit: number | undefined;
}

export type Outcome = Verified | { refusal: [code: string, message: string, cause?: string] };

/**
 * The worker's posted: verifies a response. A login error is returned as data, because errors lose their class between
 * threads.
 */
export default function outcomeOf({ xml, expected, keys }: PostedResponse): Outcome {
  try {
    const assertions = readResponse(xml, expected, keys);
    return { values: releasedValues(assertions, keys.decrypting), limit: sessionLimit(assertions) };
  } catch (error) {
    if (!(error instanceof HttpError)) throw error;
    const cause = typeof error.cause === 'string' ? error.cause.slice(0, 1000) : undefined;
    return { refusal: [error.code.replace('login_', ''), error.message, cause] };
  }
}
