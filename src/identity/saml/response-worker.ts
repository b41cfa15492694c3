import { parentPort } from 'node:worker_threads';
import { SAML, type SamlConfig } from '@node-saml/node-saml';
import { Refusal } from '../../http/refusal.js';
import type { ReleasedValue } from '../user-id.js';
import { releasedValues } from './assertion.js';
import { sessionLimit, type Expected } from './response-checks.js';
import { readResponse } from './response.js';
import { forRequest } from './strategy.js';

export interface Job {
  xml: string;
  expected: Expected;
  options: SamlConfig;
  /** Our private keys, in PEM. */
  keys: string[];
}

export interface Verified {
  values: ReleasedValue[];
  /** When the provider wants our session over. */
  limit: number | undefined;
}

export type Outcome = Verified | { refusal: [code: string, message: string, cause?: string] };

async function outcomeOf({ xml, expected, options, keys }: Job): Promise<Outcome> {
  try {
    const assertion = await readResponse(xml, expected, keys, async (decryptionPvk) => {
      const saml = new SAML({ ...options, ...forRequest(expected.requestId), decryptionPvk });
      const { profile } = await saml.validatePostResponseAsync({
        SAMLResponse: Buffer.from(xml).toString('base64'),
      });
      if (!profile?.getAssertionXml) throw new Error('the response holds no assertion');
      return profile.getAssertionXml();
    });
    return { values: releasedValues(assertion), limit: sessionLimit(assertion) };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const cause = typeof error.cause === 'string' ? error.cause.slice(0, 1000) : undefined;
    return { refusal: [error.code.replace('login_', ''), error.message, cause] };
  }
}

parentPort?.on(
  'message',
  (job: Job) => void outcomeOf(job).then((outcome) => parentPort?.postMessage(outcome)),
);
