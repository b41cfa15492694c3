import { randomUUID } from 'node:crypto';
import type { ConnectionOptions } from 'node:tls';
import { createTransport, type Transporter } from 'nodemailer';
import type { Clock } from '../clock.js';
import type { Config } from '../config/schema.js';
import type { Database, Tables } from '../database/tables.js';
import { codeOf, messageOf } from '../errors.js';
import type { Log } from '../log/log.js';
import { DAY_MS, HOUR_MS } from '../units.js';

export interface Mail {
  to: string;
  subject: string;
  text: string;
}

const TIMEOUT_MS = 20_000;
/** No other node takes a mail for so long after one has begun to send it. */
const CLAIM_MS = 6 * TIMEOUT_MS;
const KEPT_MS = 7 * DAY_MS;
const MAILS_AT_ONCE = 100;

/** One address, with nothing in it that a header could take for more. */
export const isMailAddress = (text: string): boolean =>
  text.length <= 254 && /^[^\s\p{Cc}@<>()[\],;:"\\]+@[^\s\p{Cc}@<>()[\],;:"\\]+$/u.test(text);

function transportTo(smtp: string, tls: ConnectionOptions): Transporter {
  const { protocol, hostname, port, username, password } = new URL(smtp);
  const host = hostname.replace(/^\[|\]$/g, '');
  const isLocal = /^(localhost|127\.[\d.]+|::1)$/i.test(host);
  const secure = protocol === 'smtps:';
  return createTransport({
    ...{ host, port: Number(port) || (secure ? 465 : 25), secure, tls },
    auth: username ? { user: decodeURIComponent(username), pass: decodeURIComponent(password) } : undefined,
    // A local relay seldom has a certificate for its loopback name.
    ignoreTLS: isLocal,
    requireTLS: Boolean(username) && !isLocal,
    ...{ connectionTimeout: TIMEOUT_MS, greetingTimeout: TIMEOUT_MS, socketTimeout: TIMEOUT_MS },
  });
}

/** Mail waits in the database until the server has taken it. So a server that is down loses none, and delays nobody. */
export class Outbox {
  private readonly transport: Transporter;

  constructor(
    private readonly config: NonNullable<Config['mail']>,
    tls: ConnectionOptions,
    private readonly database: Database,
    private readonly now: Clock,
    private readonly log: Log,
  ) {
    this.transport = transportTo(config.smtp, tls);
  }

  /** Call it in the transaction that stores what the mail tells of. */
  async add(transaction: Database, mails: Mail[]): Promise<void> {
    const [due_at, expires_at] = [this.now(), this.now() + KEPT_MS];
    const rows = mails.map(({ to, subject, text }): Tables['mails'] => ({
      ...{ id: randomUUID(), recipient: to, subject: subject.replace(/\s+/g, ' '), body: text },
      ...{ attempts: 0, due_at, expires_at },
    }));
    if (rows.length > 0) await transaction.insertInto('mails').values(rows).execute();
  }

  /** Sends what is due. A mail that fails is tried again, each time after a longer wait. */
  async send(signal: AbortSignal): Promise<void> {
    const due = this.database.selectFrom('mails').selectAll().where('due_at', '<=', this.now());
    for (const mail of await due.orderBy('due_at').limit(MAILS_AT_ONCE).execute()) {
      if (signal.aborted) return;
      const { id, attempts } = mail;
      const row = this.database.updateTable('mails').where('id', '=', id);
      const claim = row.set({ attempts: attempts + 1, due_at: this.now() + CLAIM_MS });
      if ((await claim.where('attempts', '=', attempts).executeTakeFirst()).numUpdatedRows === 0n) continue;
      if (await this.deliver(mail)) await this.database.deleteFrom('mails').where('id', '=', id).execute();
      else await row.set({ due_at: this.now() + Math.min(1000 * 2 ** attempts, HOUR_MS) }).execute();
    }
  }

  private async deliver({ id, recipient, subject, body, attempts }: Tables['mails']): Promise<boolean> {
    try {
      await this.transport.sendMail({
        ...{ from: this.config.from, to: { name: '', address: recipient }, subject, text: body },
        headers: { 'Auto-Submitted': 'auto-generated' },
      });
      return true;
    } catch (error) {
      // A server's refusal names the recipient, who may be the holder of an `authOnly` licence.
      const problem = messageOf(error).replace(/\S+@\S+/g, '[address]');
      this.log.warn({ mail: id, attempt: attempts + 1, code: codeOf(error), problem }, 'mail not sent');
      return false;
    }
  }
}
