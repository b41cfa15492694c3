import { randomUUID } from 'node:crypto';
import type { DecisionPoint, ResourceKey, Publication } from '../access/decision-point.js';
import type { Operation } from '../access/decision-table.js';
import { ACCESS_PROBLEMS, mayReadPersonal } from '../access/endpoint-access.js';
import { userOf } from '../access/requirements.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import type { Log } from '../config/log.js';
import type { Config } from '../config/schema.js';
import { MEGABYTE } from '../config/units.js';
import type { Clock, Database, Tables } from '../database/tables.js';
import { notFound, Refusal } from '../http/refusal.js';
import { vouchedUserID, type Identity, type User } from '../identity/identity.js';
import { hitsOf, isFinished, totalOf, type Result, type Search } from '../search/model.js';
import type { Searches } from '../search/searches.js';
import { inEnglish } from '../sru/languages.js';
import { fingerprint } from '../tokens/secrets.js';
import {
  SAVED_SERVER,
  withhold,
  type Saved,
  type SavedQuery,
  type SavedResult,
  type SavedSummary,
} from './model.js';

export interface SavedParts {
  config: Config;
  database: Database;
  decisions: DecisionPoint;
  searches: Searches;
  catalogue: Catalogue;
  now: Clock;
}

const keyOf = (id: string): ResourceKey => ({ server: SAVED_SERVER, id });

/** What stays of a deleted account in its publications. It opens nothing, but they still count against the quota. */
const formerly = (account: string): string => `former ${fingerprint('quota', account)}`;

/** Searches kept for later. Who may do what with one is the decision point's say. */
export class SavedResults {
  constructor(private readonly parts: SavedParts) {}

  async save(identity: Identity, searchId: string, name?: string): Promise<SavedSummary> {
    const { database, decisions, searches, config, now } = this.parts;
    const { account } = userOf(identity);
    const search = await searches.read(identity, searchId);
    if (!isFinished(search))
      throw new Refusal(409, 'not_finished', 'The search is still running. Wait for it or stop it.');
    const { query, sentQuery, queryType, language, createdAt } = search.request;
    const saved: SavedQuery = {
      query,
      queryType,
      verbatim: sentQuery === query,
      language,
      searchedAt: new Date(createdAt).toISOString(),
    };
    const results = JSON.stringify(search.results.map((result) => this.toSaved(result)));
    const id = randomUUID();
    const row = {
      id,
      account,
      saved_at: now(),
      bytes: Buffer.byteLength(results),
      taken_down: 0,
      search: JSON.stringify(saved),
      results,
    };

    await database.transaction().execute(async (transaction) => {
      // Locks the account, so that saves at the same moment cannot each pass the quota.
      await transaction.updateTable('accounts').set({ id: account }).where('id', '=', account).execute();
      const sizes = await transaction
        .selectFrom('saved')
        .select('bytes')
        .where('account', 'in', [account, formerly(account)])
        .execute();
      const { savedResultsPerUser: count, savedMegabytesPerUser: megabytes } = config.limits;
      if (
        sizes.length >= count ||
        sizes.reduce((sum, { bytes }) => sum + bytes, row.bytes) > megabytes * MEGABYTE
      ) {
        throw new Refusal(
          403,
          'quota_exceeded',
          `Your quota is ${count} saved results and ${megabytes} MB. Delete some first.`,
        );
      }
      await decisions.register(identity, keyOf(id), { public: false, ownStorage: true }, transaction);
      await transaction
        .insertInto('saved')
        .values({ ...row, name: name?.trim() ?? query.replace(/\p{Cc}/gu, ' ').slice(0, 200) })
        .execute();
    });
    return this.summary(identity, id);
  }

  /** The user's own, and those that their groups may read. */
  async list(identity: Identity): Promise<SavedSummary[]> {
    const { decisions } = this.parts;
    const shares = await decisions.sharedWith(userOf(identity), { server: SAVED_SERVER });
    const visible = [
      ...(await decisions.list(identity, SAVED_SERVER)),
      ...shares.filter(({ operations }) => operations.includes('read')),
    ];
    return visible.length > 0 ? this.summaries(identity, { ids: visible.map(({ id }) => id) }) : [];
  }

  async read(identity: Identity, id: string): Promise<Saved> {
    await this.permit(identity, id, 'read');
    const { account, results } = await this.row(id);
    // A public result is open to any token, but what is personal in it needs the scope.
    const mayRead = ({ personal, resourceId }: SavedResult): boolean =>
      !personal ||
      (identity.scopes.includes('read') &&
        mayReadPersonal(identity, account, this.parts.catalogue.describe(resourceId).endpoint));
    const shown = (JSON.parse(results) as SavedResult[]).map((result) =>
      mayRead(result) ? result : withhold(result),
    );
    return { ...(await this.summary(identity, id)), results: shown };
  }

  /** Runs the saved query again, as whoever asks. */
  async rerun(identity: Identity, id: string, log: Log): Promise<Search> {
    const { query, queryType, verbatim, language, results } = await this.read(identity, id);
    const resourceIds = results.map(({ resourceId }) => resourceId);
    return this.parts.searches.start(
      identity,
      { query, queryType, verbatim, language, resourceIds, size: 10 },
      log,
    );
  }

  async rename(identity: Identity, id: string, name: string): Promise<SavedSummary> {
    await this.permit(identity, id, 'write');
    await this.parts.database.updateTable('saved').set({ name: name.trim() }).where('id', '=', id).execute();
    return this.summary(identity, id);
  }

  async delete(identity: Identity, id: string): Promise<void> {
    await this.permit(identity, id, 'delete');
    await this.remove(id);
  }

  async publish(identity: Identity, id: string, state: Publication): Promise<SavedSummary> {
    await this.permit(identity, id, 'publish');
    const isBarred = async (): Promise<boolean> =>
      state !== 'private' && (await this.row(id)).taken_down === 1;
    if (!(await isBarred())) await this.parts.decisions.publish(identity, keyOf(id), state);
    // Asked again, since a take-down may have come in between.
    if (await isBarred()) {
      await this.parts.decisions.withdraw(keyOf(id));
      throw new Refusal(
        403,
        'access_denied',
        'An administrator took this down, so it cannot be published again.',
      );
    }
    return this.summary(identity, id);
  }

  /** For administrators: all that is public. */
  publications(identity: Identity): Promise<SavedSummary[]> {
    return this.summaries(identity, { public: true });
  }

  /** For administrators. The owner keeps it as a private result; one that has no owner any more is deleted. */
  async takeDown(id: string): Promise<void> {
    const { account } = await this.row(id);
    await this.parts.database.updateTable('saved').set({ taken_down: 1 }).where('id', '=', id).execute();
    await this.parts.decisions.withdraw(keyOf(id));
    if (account.startsWith('former ')) await this.remove(id);
  }

  /** Deletes an account's saved results. What was published for good stays, without owner or personal hits. */
  async forget({ account }: User): Promise<void> {
    const { database, decisions } = this.parts;
    for (const { id } of await database
      .selectFrom('saved')
      .select('id')
      .where('account', '=', account)
      .execute()) {
      if (await this.remove(id)) continue;
      const results = (JSON.parse((await this.row(id)).results) as SavedResult[]).map((result) =>
        result.personal ? withhold(result) : result,
      );
      await database.transaction().execute(async (transaction) => {
        await decisions.disown(keyOf(id), transaction);
        return transaction
          .updateTable('saved')
          .set({ account: formerly(account), results: JSON.stringify(results) })
          .where('id', '=', id)
          .execute();
      });
    }
  }

  /** False for what was published for good, which stays. */
  private remove(id: string): Promise<boolean> {
    return this.parts.database.transaction().execute(async (transaction) => {
      const removed = await this.parts.decisions.remove(keyOf(id), transaction);
      if (removed) await transaction.deleteFrom('saved').where('id', '=', id).execute();
      return removed;
    });
  }

  /** Someone with no standing at all learns nothing, not even that the id exists. */
  private async permit(identity: Identity, id: string, operation: Operation): Promise<void> {
    const { decisions } = this.parts;
    const hidden = (error: unknown): never => {
      throw error instanceof Refusal ? notFound('saved result') : error;
    };
    try {
      await decisions.check(identity, keyOf(id), operation);
    } catch (error) {
      await decisions.check({ ...identity, scopes: ['read'] }, keyOf(id), 'read').catch(hidden);
      throw error;
    }
  }

  private async row(id: string): Promise<Tables['saved']> {
    const row = await this.parts.database
      .selectFrom('saved')
      .selectAll()
      .where('id', '=', id)
      .executeTakeFirst();
    if (!row) throw notFound('saved result');
    return row;
  }

  private async summary(identity: Identity, id: string): Promise<SavedSummary> {
    const [summary] = await this.summaries(identity, { ids: [id] });
    if (!summary) throw notFound('saved result');
    return summary;
  }

  private async summaries(
    { user }: Identity,
    which: { ids: string[] } | { public: true },
  ): Promise<SavedSummary[]> {
    const rows = await this.parts.database
      .selectFrom('saved')
      .innerJoin('objects', (join) =>
        join.onRef('objects.id', '=', 'saved.id').on('server', '=', SAVED_SERVER),
      )
      .select(['saved.id', 'name', 'saved_at', 'taken_down', 'search', 'owner', 'public', 'own_storage'])
      .where((eb) => ('ids' in which ? eb('saved.id', 'in', which.ids) : eb('public', '=', 1)))
      .orderBy('saved_at', 'desc')
      .execute();
    return rows.map((row) => ({
      id: row.id,
      name: row.name,
      ...(JSON.parse(row.search) as SavedQuery),
      savedAt: new Date(row.saved_at).toISOString(),
      owned: row.owner === vouchedUserID(user),
      visibility: row.taken_down
        ? 'taken-down'
        : !row.public
          ? 'private'
          : row.own_storage
            ? 'public'
            : 'permanent',
    }));
  }

  private toSaved(result: Result): SavedResult {
    const { resourceId, personal, diagnostics, failure, accessProblem, state } = result;
    const { title, institution, endpoint, languages } = this.parts.catalogue.describe(resourceId);
    const stopped = state === 'cancelled' ? 'The search was stopped before this result arrived.' : undefined;
    return {
      resourceId,
      title: inEnglish(title) ?? resourceId,
      institution: inEnglish(institution) ?? endpoint.institution.name,
      languages,
      personal,
      total: totalOf(result),
      diagnostics,
      problem: failure?.message ?? (accessProblem ? ACCESS_PROBLEMS[accessProblem] : stopped),
      hits: hitsOf(result),
    };
  }
}
