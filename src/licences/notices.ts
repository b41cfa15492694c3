import type { Catalogue } from '../catalogue/catalogue.js';
import type { Licence, Resource } from '../catalogue/model.js';
import { fullTitleOf } from '../catalogue/names.js';
import type { Clock } from '../clock.js';
import type { Site } from '../config/site.js';
import type { Database } from '../database/tables.js';
import { comparableUserID, vouchedUserID, type User } from '../identity/identity.js';
import { isMailAddress, type Mail, type Outbox } from '../mail/outbox.js';
import { stateOf, termsUrl, type RequestRow } from './access.js';
import { asksForRequest } from './coverage.js';
import type { Applicant } from './records.js';

const REMINDERS_AT_ONCE = 200;

export const mailOf = ({ attributes }: User): string | undefined => attributes.mail?.find(isMailAddress);

const timeText = (moment: number): string =>
  `${new Date(moment).toISOString().slice(0, 16).replace('T', ' ')} UTC`;
const oneLine = (text: string): string => text.replace(/\s+/g, ' ');
/** Each line is marked, so that none can pass for one of ours. */
const asQuotation = (text: string): string => text.replace(/^/gm, '> ');

/** The mail about licences. It exists only if the operator has set `mail`. */
export class Notices {
  constructor(
    private readonly outbox: Outbox,
    private readonly database: Database,
    private readonly catalogue: Catalogue,
    private readonly site: Site,
    private readonly now: Clock,
  ) {}

  /** Keeps the address of an owner or manager, since their account ends with their session. */
  async remember(user: User | undefined): Promise<void> {
    const [user_id, address] = [vouchedUserID(user), user && mailOf(user)];
    if (!user_id || !address) return;
    await this.database
      .insertInto('mail_addresses')
      .values({ user_id, address })
      .onConflict((conflict) => conflict.column('user_id').doUpdateSet({ address }))
      .execute();
  }

  /** Who hears of a request: the owners and managers whose address is known, or else the licence's contact. */
  async deciders({ endpoint }: Resource, licence: Licence, database = this.database): Promise<string[]> {
    const userIDs = ['', ...endpoint.owners, ...(licence.managers ?? [])].map(comparableUserID);
    const rows = await database
      .selectFrom('mail_addresses')
      .select('address')
      .where('user_id', 'in', userIDs)
      .execute();
    if (rows.length > 0) return [...new Set(rows.map(({ address }) => address))];
    return (licence.contact ?? '')
      .split(/[\s<>(),;]+|mailto:/)
      .filter(isMailAddress)
      .slice(0, 1);
  }

  async ofRequest(
    transaction: Database,
    resource: Resource,
    licence: Licence,
    applicant: Applicant,
  ): Promise<void> {
    const { name, userID, institution, purpose = 'None was given.' } = applicant;
    const text = [
      `Somebody asks for access to ${oneLine(fullTitleOf(resource))}.`,
      asQuotation([name, userID, institution].filter(Boolean).join('\n')),
      'Their purpose:',
      asQuotation(purpose),
      `Approve or reject the request at ${this.site.url('/licences')}`,
    ].join('\n\n');
    const subject = `Request for access: ${fullTitleOf(resource)}`;
    const addresses = await this.deciders(resource, licence, transaction);
    await this.outbox.add(
      transaction,
      addresses.map((to) => ({ to, subject, text })),
    );
  }

  ofDecisions(transaction: Database, rows: RequestRow[]): Promise<void> {
    const mails = rows.flatMap((row) => {
      if (row.state === 'rejected')
        return this.toHolder(row, 'Request rejected', 'Your request was rejected.');
      if (row.state === 'revoked') return this.toHolder(row, 'Access revoked', 'Your access was revoked.');
      const until = row.ends_at === null ? 'with no end date' : `until ${timeText(row.ends_at)}`;
      return this.toHolder(row, 'Access approved', `Your request was approved. You have access ${until}.`);
    });
    return this.outbox.add(transaction, mails);
  }

  /** Tells holders whose access ends soon, each once, and then sends all that is due. */
  async send(signal: AbortSignal): Promise<void> {
    const now = this.now();
    const due = this.database.selectFrom('licence_requests').select('id').where('remind_at', '<=', now);
    const ids = (await due.limit(REMINDERS_AT_ONCE).execute()).map(({ id }) => id);
    if (ids.length > 0)
      await this.database.transaction().execute(async (transaction) => {
        const claim = transaction.updateTable('licence_requests').set({ remind_at: null });
        const rows = await claim
          .where('id', 'in', ids)
          .where('remind_at', '<=', now)
          .returningAll()
          .execute();
        await this.outbox.add(
          transaction,
          rows.flatMap((row) => this.reminder(row, now)),
        );
      });
    await this.outbox.send(signal);
  }

  private reminder(row: RequestRow, now: number): Mail[] {
    const { endpoint, pid } = this.catalogue.describe(row.resource);
    if (stateOf(row, now) !== 'approved' || !asksForRequest(endpoint.licences.get(pid) ?? {})) return [];
    const sentence = `Your access ends on ${timeText(row.ends_at ?? now)}. You can renew it before then.`;
    return this.toHolder(row, 'Access ends soon', sentence);
  }

  private toHolder({ mail, resource }: RequestRow, subject: string, sentence: string): Mail[] {
    const title = oneLine(fullTitleOf(this.catalogue.describe(resource)));
    const text = `${title}\n\n${sentence}\n\nThe terms, and whom to contact: ${termsUrl(this.site, resource)}`;
    return mail ? [{ to: mail, subject: `${subject}: ${title}`, text }] : [];
  }
}
