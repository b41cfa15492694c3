import { setTimeout as sleep } from 'node:timers/promises';
import { compactDecrypt, CompactEncrypt } from 'jose';
import { fingerprint } from '../../crypto/secrets.js';
import { Documents, type DocumentStorage } from '../../database/documents.js';
import { HttpError } from '../../errors.js';
import type { Log } from '../../log/log.js';

export interface SentForm {
  /** All that was sent, with the form's random id. */
  content: unknown;
  caller: string;
  log: Log;
}

const WAIT_MS = 30_000;
const POLL_MS = 100;
const RUNNING = '';

const idOf = ({ content }: SentForm): string => fingerprint('id', content);
const keyOf = ({ content }: SentForm): Buffer => Buffer.from(fingerprint('key', content), 'base64url');

/**
 * Remembers for a day, on every node, what each form led to. An outcome may hold a new token, so it is encrypted with
 * a key that only the browser which sent the form can make again.
 */
export class SentForms<Outcome> {
  private readonly outcomes: Documents<string>;

  constructor(private readonly storage: DocumentStorage) {
    this.outcomes = new Documents(storage, { name: 'sent-form', lifetimeMs: 86_400_000, maxMegabytes: 32 });
  }

  /** Runs `act`, unless this form has run it. It then waits for that outcome, and says how old it is. */
  async once(form: SentForm, act: () => Promise<Outcome>): Promise<{ outcome: Outcome; ageMs: number }> {
    for (let waited = 0; waited < WAIT_MS; waited += POLL_MS) {
      const stored = await this.outcomes.get(idOf(form));
      if (stored) return this.decrypt(form, stored);
      if (stored !== RUNNING && (await this.outcomes.add(idOf(form), RUNNING, form.caller)))
        return { outcome: await this.run(form, act), ageMs: 0 };
      await sleep(POLL_MS);
    }
    throw new HttpError(
      409,
      'form_pending',
      'This form was sent before. Open its page again, to see whether it took effect.',
    );
  }

  async earlier(form: SentForm): Promise<{ outcome: Outcome; ageMs: number } | undefined> {
    const stored = await this.outcomes.get(idOf(form));
    return stored ? this.decrypt(form, stored) : undefined;
  }

  private async run(form: SentForm, act: () => Promise<Outcome>): Promise<Outcome> {
    const warn = (error: unknown): void =>
      form.log.warn({ err: error }, "a form's outcome could not be stored");
    const outcome = await act().catch(async (error: unknown) => {
      // A form that was refused can be sent again.
      await this.outcomes.take(idOf(form)).catch(warn);
      throw error;
    });
    const encrypted = await new CompactEncrypt(
      Buffer.from(JSON.stringify({ outcome, at: this.storage.now() })),
    )
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
      .encrypt(keyOf(form));
    await this.outcomes.put(idOf(form), encrypted, form.caller).catch(warn);
    return outcome;
  }

  private async decrypt(form: SentForm, stored: string): Promise<{ outcome: Outcome; ageMs: number }> {
    const { plaintext } = await compactDecrypt(stored, keyOf(form));
    const { outcome, at } = JSON.parse(Buffer.from(plaintext).toString()) as { outcome: Outcome; at: number };
    return { outcome, ageMs: this.storage.now() - at };
  }
}
