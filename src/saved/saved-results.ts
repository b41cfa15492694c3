import { randomUUID } from 'node:crypto';
import { queriesOf, startComparison } from '../analysis/compare.js';
import { startSample } from '../analysis/sample.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import { fullTitleOf, institutionOf } from '../catalogue/names.js';
import type { Clock } from '../clock.js';
import type { Config } from '../config/schema.js';
import { lockAccount, type Locks } from '../database/locks.js';
import { SAVED_SERVER, type Database, type Tables } from '../database/tables.js';
import { HttpError, notFound } from '../errors.js';
import type { TimeSlicer } from '../fairness/time-slicer.js';
import { userOf, type Identity, type User } from '../identity/identity.js';
import { wordsPerHitOf } from '../licences/coverage.js';
import { cutWhenRead } from '../licences/enforcer.js';
import type { Licences } from '../licences/licences.js';
import type { Log } from '../log/log.js';
import type { DecisionPoint, Publication } from '../permissions/decision-point.js';
import type { Operation } from '../permissions/decision-table.js';
import { isFinished, type Result, type Search } from '../search/model.js';
import { accessMessageOf, lockMessageOf, outcomeOf } from '../search/outcome.js';
import type { Searches } from '../search/searches.js';
import { totalOf } from '../sru/cursor.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';
import { mayReadPersonal, whyWithheld } from '../tokens/decide-token.js';
import { MEGABYTE } from '../units.js';
import {
  withhold,
  type ResultWithHits,
  type Saved,
  type SavedQuery,
  type SavedResult,
  type SavedSummary,
} from './model.js';
import { belongsTo, formerAccount, keyOf, SavedRows } from './saved-rows.js';
import { readResults, withholdPersonal, writeResults, type NewResult } from './stored-results.js';

export interface SavedParts {
  config: Config;
  database: Database;
  locks: Locks;
  slicer: TimeSlicer;
  decisions: DecisionPoint;
  searches: Searches;
  licences: Licences;
  catalogue: Catalogue;
  now: Clock;
}

/** Stores finished searches for later use. The policy decision point decides who may do what with each one. */
export class SavedResults {
  private readonly rows: SavedRows;

  constructor(private readonly parts: SavedParts) {
    this.rows = new SavedRows(parts.database, parts.decisions);
  }

  /** With several searches, it is their comparison. */
  async save(identity: Identity, searchIds: string[], name?: string): Promise<SavedSummary> {
    const { database, decisions, searches, slicer, now } = this.parts;
    const user = userOf(identity);
    const { account } = user;
    const all = await Promise.all(
      [...new Set(searchIds)].map((searchId) => searches.read(identity, searchId)),
    );
    const [search] = all as [Search];
    if (!all.every(isFinished))
      throw new HttpError(409, 'not_finished', 'The search is still running. Wait for it or stop it.');
    const queries = all.length > 1 ? queriesOf(all) : undefined;
    const { query, queryType, language, createdAt, sample } = search.request;
    const saved: SavedQuery = {
      query,
      queryType,
      verbatim: all.every(({ request }) => request.sentQuery === request.query),
      ...{ language, sample, queries },
      searchedAt: new Date(createdAt).toISOString(),
    };
    const nextSlice = (): Promise<void> => slicer.nextSlice(identity.caller);
    const searchText = JSON.stringify(saved);
    const results: NewResult[] = [];
    let bytes = Buffer.byteLength(searchText);
    const entries = all.flatMap((one, variant) =>
      one.results.map((result) => ({ result, variant: queries && variant })),
    );
    for (const [position, { result, variant }] of entries.entries()) {
      if (position % 200 === 199) await nextSlice();
      const text = JSON.stringify({ ...this.toSaved(result), variant });
      results.push({ result: text, hits: result.pages });
      bytes += result.pages.reduce((sum, { length }) => sum + length, Buffer.byteLength(text));
      if (bytes > this.parts.config.limits.savedMegabytesPerUser * MEGABYTE) throw this.quotaExceeded();
    }

    const id = randomUUID();
    await this.reserve(user, {
      id,
      account,
      name:
        name?.trim() ??
        (queries?.join(' / ') ?? query)
          .replace(/\p{Cc}/gu, ' ')
          .slice(0, 200)
          .toWellFormed(),
      saved_at: now(),
      bytes,
      taken_down: 0,
      taken_down_from: 'private',
      search: searchText,
      result_count: results.length,
    });
    try {
      // This runs outside a transaction, which would block other users of SQLite. That is safe because nobody can
      // see the saved result before it is registered.
      await writeResults(database, id, results, nextSlice);
      await decisions.register(identity, keyOf(id), { public: false, ownStorage: true });
    } catch (error) {
      await this.rows.remove(id).catch(() => undefined);
      throw error;
    }
    return this.rows.summary(identity, id);
  }

  /** Lists the user's own saved results and those that their groups may read, newest first. */
  async list(identity: Identity): Promise<Lazy<SavedSummary>> {
    const { database, decisions } = this.parts;
    const readable = decisions.readableIds(identity, SAVED_SERVER);
    const query = database.selectFrom('saved').select('id').where('id', 'in', readable);
    return this.rows.inBatches(identity, await query.orderBy('saved_at', 'desc').execute());
  }

  async read(identity: Identity, id: string): Promise<Saved> {
    const { config, database, catalogue } = this.parts;
    await this.requirePermission(identity, id, 'read');
    const { account, result_count } = await this.rows.row(id);
    // Any token may read a public saved result, but the personal results in it need the scope `read`.
    const mayRead = ({ personal, resourceId }: SavedResult): boolean =>
      !personal ||
      (identity.scopes.includes('read') &&
        mayReadPersonal(identity, account, catalogue.describe(resourceId)));
    if (identity.user) await this.parts.licences.current(identity);
    const shown = (result: ResultWithHits): ResultWithHits => {
      if (!mayRead(result)) return { ...withhold(result), hits: () => [] };
      if (!result.personal) return result;
      const resource = catalogue.describe(result.resourceId);
      const lock = whyWithheld(identity, resource);
      if (lock)
        return { ...withhold(result), problem: lockMessageOf(lock, config.publicUrl), hits: () => [] };
      const words = wordsPerHitOf(resource);
      return words === Infinity
        ? result
        : { ...result, hits: () => lazily(result.hits(), (array) => cutWhenRead(array, words)) };
    };
    return {
      ...(await this.rows.summary(identity, id)),
      results: () => lazily(readResults(database, id, result_count), shown),
    };
  }

  /** Runs the saved query again, with the caller's identity and not the owner's. A comparison gives several searches. */
  async rerun(identity: Identity, id: string, log: Log): Promise<Search[]> {
    const { searches, catalogue, slicer } = this.parts;
    const {
      query,
      queries = [query],
      queryType,
      verbatim,
      language,
      sample,
      results,
    } = await this.read(identity, id);
    const resourceIds: string[] = [];
    for await (const { resourceId } of results()) {
      if (resourceIds.push(resourceId) % 200 === 0) await slicer.nextSlice(identity.caller);
    }
    const search = {
      query,
      queryType,
      verbatim,
      language,
      resources: catalogue.find([...new Set(resourceIds)]),
      rerunOf: id,
    };
    if (sample) return [await startSample(searches, identity, search, sample, log)];
    return startComparison(
      searches,
      identity,
      queries.map((one) => ({ ...search, query: one })),
      10,
      log,
    );
  }

  async rename(identity: Identity, id: string, name: string): Promise<SavedSummary> {
    await this.requirePermission(identity, id, 'write');
    await this.parts.database.updateTable('saved').set({ name: name.trim() }).where('id', '=', id).execute();
    return this.rows.summary(identity, id);
  }

  async delete(identity: Identity, id: string): Promise<void> {
    await this.requirePermission(identity, id, 'delete');
    await this.rows.remove(id);
  }

  async publish(identity: Identity, id: string, state: Publication): Promise<SavedSummary> {
    await this.requirePermission(identity, id, 'publish');
    const isBlockedByTakeDown = async (): Promise<boolean> =>
      state !== 'private' && (await this.rows.row(id)).taken_down === 1;
    if (!(await isBlockedByTakeDown())) await this.parts.decisions.publish(identity, keyOf(id), state);
    if (state === 'private')
      await this.parts.database
        .updateTable('saved')
        .set({ taken_down_from: state })
        .where('id', '=', id)
        .execute();
    // This is checked again, since an administrator may have taken the result down in the meantime.
    if (await isBlockedByTakeDown()) {
      await this.parts.decisions.overrule(keyOf(id), 'private');
      throw new HttpError(
        403,
        'access_denied',
        'An administrator took this down, so it cannot be published again.',
      );
    }
    return this.rows.summary(identity, id);
  }

  /** Deletes an account's saved results. Permanent publications are kept, without their owner or personal hits. */
  async forget(user: User): Promise<void> {
    const { database, decisions } = this.parts;
    const { account } = user;
    for (const { id, result_count } of await database
      .selectFrom('saved')
      .select(['id', 'result_count'])
      .where(belongsTo(user))
      .execute()) {
      if (await this.rows.remove(id)) continue;
      await withholdPersonal(database, id, result_count);
      await database.transaction().execute(async (transaction) => {
        await decisions.disown(keyOf(id), transaction);
        return transaction
          .updateTable('saved')
          .set({ account: formerAccount(account) })
          .where('id', '=', id)
          .execute();
      });
    }
  }

  private quotaExceeded(): HttpError {
    const { savedResultsPerUser: count, savedMegabytesPerUser: megabytes } = this.parts.config.limits;
    return new HttpError(
      403,
      'quota_exceeded',
      `Your quota is ${count} saved results and ${megabytes} MB. Delete some first.`,
    );
  }

  /** Inserts the row if its account's quota has room for it. */
  private reserve(user: User, row: Tables['saved']): Promise<void> {
    const { savedResultsPerUser, savedMegabytesPerUser } = this.parts.config.limits;
    return this.parts.locks.transaction(`saved ${row.account}`, async (transaction) => {
      // The account's deletion either comes first or finds this row.
      if (!(await lockAccount(transaction, row.account))) throw notFound('account');
      const sizes = await transaction
        .selectFrom('saved')
        .select('bytes')
        .where((eb) =>
          eb.or([belongsTo(user)(eb), eb.and({ account: formerAccount(row.account), taken_down: 0 })]),
        )
        .execute();
      const bytes = sizes.reduce((sum, other) => sum + other.bytes, row.bytes);
      if (sizes.length >= savedResultsPerUser || bytes > savedMegabytesPerUser * MEGABYTE)
        throw this.quotaExceeded();
      await transaction.insertInto('saved').values(row).execute();
    });
  }

  /**
   * Throws unless the caller may perform the operation. A caller who may not even read the result gets a 404, and
   * so does not learn that the id exists.
   */
  private async requirePermission(identity: Identity, id: string, operation: Operation): Promise<void> {
    const { decisions } = this.parts;
    const hidden = (error: unknown): never => {
      throw error instanceof HttpError ? notFound('saved result') : error;
    };
    try {
      await decisions.check(identity, keyOf(id), operation);
    } catch (error) {
      await decisions.check({ ...identity, scopes: ['read'] }, keyOf(id), 'read').catch(hidden);
      throw error;
    }
  }

  private toSaved(result: Result): SavedResult {
    const { resourceId, personal, diagnostics, failure, state } = result;
    const resource = this.parts.catalogue.describe(resourceId);
    const { total, precision } = totalOf(result);
    const stopped = state === 'cancelled' ? 'The search was stopped before this result arrived.' : undefined;
    return {
      resourceId,
      title: fullTitleOf(resource),
      institution: institutionOf(resource),
      languages: resource.languages,
      personal,
      total: precision === 'unknown' && total > 0 ? undefined : total,
      precision,
      diagnostics,
      problem: failure?.message ?? accessMessageOf(result) ?? stopped,
      count: result.count,
      outcome: outcomeOf(result),
      positions: result.positions,
    };
  }
}
