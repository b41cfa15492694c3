import { sql, type RawBuilder, type SelectQueryBuilder } from 'kysely';
import type { Resource } from '../catalogue/model.js';
import { fingerprint } from '../crypto/secrets.js';
import type { Database, Tables } from '../database/tables.js';
import { HttpError, notFound } from '../errors.js';
import type { Identity, RequestState } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { endingAt, laterEnd, stateOf, usualEnd, type RequestRow } from './access.js';
import { dayOf } from './budgets.js';
import { namesHolders } from './coverage.js';
import { futureEnd } from './moment.js';
import { ended, grant, recordOf, rowsOf, store, type RequestRecord } from './records.js';
import type { RequestParts } from './requests.js';
import { untilAllKnow } from './standings.js';

export const DECISIONS = ['approve', 'reject', 'revoke'] as const;
export type Decision = (typeof DECISIONS)[number];

export interface Selection {
  state?: RequestState;
  /** A part of the name, userID, institution or purpose. */
  text?: string;
  offset?: number;
  limit?: number;
}

/** One holder's use, or with `holders` that of all who may not be named. */
export interface ReportRow extends Partial<RequestRecord> {
  searches: number;
  hits: number;
  holders?: number;
}

/** A revocation that was lifted stays on record as one, but keeps nobody out. */
const stateAt = (now: number, lifted: 'revoked' | 'expired' = 'expired'): RawBuilder<RequestState> =>
  sql`case when state = 'lifted' then ${sql.lit(lifted)} when state = 'approved' and ends_at <= ${now} then 'expired' else state end`;

/** A page may have been open while a colleague decided, and must not undo that unseen. */
function requireAsShown(row: RequestRow, others: RequestRow[], shown: string | undefined, now: number): void {
  if (shown === undefined) return;
  const { state, name, userID } = recordOf(row, now);
  const isRevoked = others.some((other) => other.state === 'revoked');
  if (isRevoked ? shown === 'revoked' && row.state === 'revoked' : state === shown || state !== 'rejected')
    return;
  throw new HttpError(
    409,
    'decided_meanwhile',
    `Nothing was done, since ${name ?? userID} is ${isRevoked ? 'revoked' : state}. To undo that, approve the latest row that says so in the record of access.`,
  );
}

/** `others` are all of that person's requests. `end` is undefined unless the owner gave one. */
async function approve(
  transaction: Database,
  [row, others]: [RequestRow, RequestRow[]],
  [end, usual]: [number | undefined, number | null],
  now: number,
): Promise<RequestRow> {
  const current = others.find((other) => stateOf(other, now) === 'approved');
  if (current && row.state !== 'pending')
    return end === undefined ? current : store(transaction, { ...current, ...endingAt(end, now) });
  return grant(transaction, row, others, end ?? (current ? laterEnd(current.ends_at, usual) : usual), now);
}

/** A revocation is of the person, whichever of their requests is named. */
async function revoke(
  transaction: Database,
  [row, others]: [RequestRow, RequestRow[]],
  now: number,
): Promise<RequestRow> {
  for (const other of others.filter(({ id }) => id !== row.id)) {
    if (other.state === 'pending') await store(transaction, { ...other, state: 'rejected' });
    else if (stateOf(other, now) === 'approved')
      await store(transaction, { ...ended(other, now), state: 'revoked' });
  }
  if (row.state === 'revoked') return row;
  const { expires_at } = endingAt(now, now);
  return store(transaction, { ...ended(row, now), state: 'revoked', expires_at });
}

/** The owner's side of a licence. Each `resource` must come from `Licences.requireManaged`. */
export class Holders {
  constructor(private readonly parts: RequestParts) {}

  /** The requests that may be shown with their names, the oldest first. */
  async list(
    resource: Resource,
    { state, text, offset = 0, limit }: Selection = {},
  ): Promise<RequestRecord[]> {
    if (!namesHolders(resource)) return [];
    const now = this.parts.now();
    let query = this.requestsOf(resource).selectAll().where('applicant', 'is not', null);
    if (state) query = query.where(stateAt(now, 'revoked'), '=', state);
    if (text) {
      const pattern = `%${JSON.stringify(text.trim()).slice(1, -1).replace(/[!%_]/g, '!$&')}%`;
      query = query.where(sql<boolean>`lower(applicant) like lower(${pattern}) escape '!'`);
    }
    if (limit !== undefined) query = query.limit(limit).offset(offset);
    return (await query.orderBy('requested_at').orderBy('id').execute()).map((row) => recordOf(row, now));
  }

  /** How many people have a request in each state. Somebody who has access again does not count as expired. */
  async totals(resource: Resource): Promise<{ state: RequestState; count: number }[]> {
    const now = this.parts.now();
    const states = this.requestsOf(resource).select(['person', stateAt(now).as('state')]);
    const admitted = this.requestsOf(resource)
      .select('person')
      .where(stateAt(now), 'in', ['approved', 'revoked']);
    const rows = await this.parts.database
      .selectFrom(states.as('states'))
      .select(['state', ({ fn }) => fn.count('person').distinct().as('count')])
      .where((eb) => eb.or([eb('state', '!=', 'expired'), eb('person', 'not in', admitted)]))
      .groupBy('state')
      .orderBy('state')
      .execute();
    return rows.map(({ state, count }) => ({ state, count: Number(count) }));
  }

  /**
   * Decides on all of these requests or on none. It resolves when the decision holds on every node. `shown` is the state
   * in which the decider saw a request.
   */
  async decide(
    identity: Identity,
    id: string,
    {
      decision,
      requests,
      until,
    }: { decision: Decision; requests: { id: string; shown?: string }[]; until?: string },
    log: Log,
  ): Promise<RequestRecord[]> {
    const { licences, locks, notices } = this.parts;
    await licences.requireManaged(identity, id);
    const { resource, licence } = await licences.require(id);
    const end = until && decision === 'approve' ? futureEnd(until, this.parts.now()) : undefined;
    const decided = await locks.transaction(`licence ${licence.key}`, async (transaction) => {
      const now = this.parts.now();
      const [all, changed] = [[], []] as [RequestRow[], RequestRow[]];
      for (const [request, shown] of new Map(requests.map((one) => [one.id, one.shown]))) {
        const row = await this.requestsOf(resource, transaction)
          .selectAll()
          .where('id', '=', request)
          .executeTakeFirst();
        if (!row?.applicant || !namesHolders(resource)) throw notFound('request');
        if (decision === 'reject' && row.state !== 'pending' && row.state !== 'rejected')
          throw new HttpError(
            409,
            'not_pending',
            'Only a request that waits can be rejected. Access can be revoked.',
          );
        const others = await rowsOf(transaction, licence.key, row.person);
        if (decision === 'approve') requireAsShown(row, others, shown, now);
        const after =
          decision === 'approve'
            ? await approve(transaction, [row, others], [end, usualEnd(licence, now)], now)
            : decision === 'revoke'
              ? await revoke(transaction, [row, others], now)
              : await store(transaction, { ...row, state: 'rejected' });
        const before = others.find((other) => other.id === after.id);
        all.push(after);
        if (before?.state !== after.state || before.ends_at !== after.ends_at) changed.push(after);
      }
      await notices?.ofDecisions(transaction, changed);
      return all.map((row) => recordOf(row, now));
    });
    for (const { id: request, state, until, userID: holder } of decided)
      log.info(
        { audit: 'licence', resource: id, request, state, until, holder, userID: identity.user?.userID },
        'request decided',
      );
    await untilAllKnow();
    return decided;
  }

  /** Who had access between two moments, and what they used on those days. */
  async report(resource: Resource, from = 0, to = 8.64e15): Promise<ReportRow[]> {
    const now = this.parts.now();
    const rows = await this.requestsOf(resource)
      .selectAll()
      .select((eb) => {
        const counts = eb
          .selectFrom('licence_counts')
          .whereRef('request', '=', 'licence_requests.id')
          .where((day) => day.between('day', dayOf(from), dayOf(to - 1)));
        return (['searches', 'hits'] as const).map((name) =>
          counts.select(({ fn }) => fn.sum(name).as(name)).as(name),
        );
      })
      .where('starts_at', '<', to)
      .where((eb) => eb.or([eb('ends_at', 'is', null), eb('ends_at', '>', from)]))
      .orderBy('starts_at')
      .execute();
    const named = new Map<string, ReportRow>();
    const unnamed = { persons: new Set<string>(), searches: 0, hits: 0 };
    for (const row of rows) {
      const isNamed = row.applicant !== null && namesHolders(resource);
      const before: ReportRow | undefined = isNamed ? named.get(row.person) : unnamed;
      const use = {
        searches: (before?.searches ?? 0) + Number(row.searches),
        hits: (before?.hits ?? 0) + Number(row.hits),
      };
      const record = recordOf(row, now);
      if (isNamed) named.set(row.person, { ...before, ...record, from: before?.from ?? record.from, ...use });
      else Object.assign(unnamed, use).persons.add(row.person);
    }
    const { persons, searches, hits } = unnamed;
    const hasTotals = persons.size > 0 || !namesHolders(resource);
    return [...named.values(), ...(hasTotals ? [{ holders: persons.size, searches, hits }] : [])];
  }

  private requestsOf(
    { id }: Resource,
    database = this.parts.database,
  ): SelectQueryBuilder<Tables, 'licence_requests', object> {
    return database.selectFrom('licence_requests').where('licence', '=', fingerprint(id));
  }
}
