import type { Expression, ExpressionBuilder, SelectQueryBuilder, SqlBool } from 'kysely';
import { fingerprint } from '../crypto/secrets.js';
import { SAVED_SERVER, type Database, type Tables } from '../database/tables.js';
import { notFound } from '../errors.js';
import { vouchedUserID, type Identity, type User } from '../identity/identity.js';
import type { DecisionPoint, ResourceKey } from '../permissions/decision-point.js';
import type { SavedQuery, SavedSummary } from './model.js';

const SUMMARIES_PER_READ = 20;

export const keyOf = (id: string): ResourceKey => ({ server: SAVED_SERVER, id });

/**
 * The value that replaces a deleted account in its permanent publications. It grants no access, but lets them still
 * count against the quota if the user returns.
 */
export const formerAccount = (account: string): string => `former ${fingerprint('quota', account)}`;
export const isFormer = (account: string): boolean => account.startsWith('former ');

/**
 * An SQL condition for a user's saved results. It matches the owner as well as the account, since a result may have
 * been saved under an account that spelt the userID in another letter case.
 */
export const belongsTo =
  (user: User) =>
  (eb: ExpressionBuilder<Tables, 'saved'>): Expression<SqlBool> => {
    const owned = eb
      .selectFrom('objects')
      .select('objects.id')
      .where('server', '=', SAVED_SERVER)
      .where('owner', '=', vouchedUserID(user) ?? user.account);
    return eb.or([eb('account', '=', user.account), eb('id', 'in', owned)]);
  };

/** The rows of saved results, with their entries at the policy decision point. It checks no permission. */
export class SavedRows {
  constructor(
    private readonly database: Database,
    private readonly decisions: DecisionPoint,
  ) {}

  async row(id: string): Promise<Tables['saved']> {
    const row = await this.database.selectFrom('saved').selectAll().where('id', '=', id).executeTakeFirst();
    if (!row) throw notFound('saved result');
    return row;
  }

  async summary(identity: Identity, id: string): Promise<SavedSummary> {
    const [summary] = await this.summaries(identity, [id]);
    if (!summary) throw notFound('saved result');
    return summary;
  }

  async *inBatches(identity: Identity, rows: { id: string }[]): AsyncGenerator<SavedSummary> {
    for (let start = 0; start < rows.length; start += SUMMARIES_PER_READ)
      yield* await this.summaries(
        identity,
        rows.slice(start, start + SUMMARIES_PER_READ).map(({ id }) => id),
      );
  }

  registered(): SelectQueryBuilder<Tables, 'saved' | 'objects', object> {
    return this.database
      .selectFrom('saved')
      .innerJoin('objects', (join) =>
        join.onRef('objects.id', '=', 'saved.id').on('server', '=', SAVED_SERVER),
      );
  }

  async summaries({ user }: Identity, ids: string[]): Promise<SavedSummary[]> {
    const rows = await this.registered()
      .select(['saved.id', 'name', 'saved_at', 'taken_down', 'search', 'owner', 'public', 'own_storage'])
      .where('saved.id', 'in', ids)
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

  /** Deletes a saved result. Returns false for a permanent publication, which is kept. */
  remove(id: string): Promise<boolean> {
    return this.database.transaction().execute(async (transaction) => {
      const removed = await this.decisions.remove(keyOf(id), transaction);
      if (removed) await transaction.deleteFrom('saved').where('id', '=', id).execute();
      return removed;
    });
  }
}
