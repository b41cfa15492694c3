import { JobThread, JobTooHeavyError } from '../../fairness/job-thread.js';
import { loginError, unverified } from '../login-error.js';
import { countElements, parseResponse } from './bounded-xml.js';
import { RESPONSE_CHECKS } from './response-checks.js';
import type { PostedResponse, Outcome, Verified } from './response-worker.js';

/** An ordinary response has fewer elements. */
const MANY_ELEMENTS = 300;

/** Verifies login responses in a thread, since anyone can post one that is heavy to canonicalise and decrypt. */
export class ResponseThread {
  private readonly thread = new JobThread<PostedResponse, Outcome>({
    module: new URL('response-worker.js', import.meta.url),
    resourceLimits: { maxYoungGenerationSizeMb: 6, maxOldGenerationSizeMb: 96 },
    timeoutMs: 20_000,
    idleMs: 600_000,
    maxWaitingPerCaller: 200,
  });

  /** Verifies a response, or throws a login error. The cheap checks run first, without waiting for the thread. */
  async verify(posted: PostedResponse, caller: string, signal: AbortSignal): Promise<Verified> {
    const response = parseResponse(posted.xml);
    for (const check of RESPONSE_CHECKS) check(response, posted.expected);
    // Many people may share an address, so its large responses have their own queue and do not delay ordinary ones.
    const queue =
      countElements(posted.xml) > MANY_ELEMENTS || posted.xml.length > 50_000 ? `${caller} heavy` : caller;
    const outcome = await this.thread
      .run(queue, () => posted, signal)
      .catch((error: unknown) => {
        throw error instanceof JobTooHeavyError ? unverified(error.message) : error;
      });
    if ('refusal' in outcome) throw loginError(...outcome.refusal);
    return outcome;
  }
}
