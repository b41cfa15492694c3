import type { Database } from '../database/tables.js';
import { notFound } from '../errors.js';
import type { Identity } from '../identity/identity.js';
import type { DecisionPoint } from '../permissions/decision-point.js';
import { lazily, type Lazy } from '../streaming/lazy-text.js';
import type { Publication as Published, SavedSummary } from './model.js';
import { isFormer, keyOf, SavedRows } from './saved-rows.js';

/** What administrators do with other people's publications. */
export class TakeDowns {
  private readonly rows: SavedRows;

  constructor(private readonly parts: { database: Database; decisions: DecisionPoint }) {
    this.rows = new SavedRows(parts.database, parts.decisions);
  }

  /** Lists all public saved results. */
  async publications(identity: Identity): Promise<Lazy<Published>> {
    const query = this.rows.registered().select(['saved.id', 'account', 'owner']).where('public', '=', 1);
    return this.withOwners(identity, await query.orderBy('saved_at', 'desc').execute());
  }

  /** Lists what administrators have taken down. */
  async takenDown(identity: Identity): Promise<Lazy<Published>> {
    const query = this.rows.registered().select(['saved.id', 'account', 'owner']).where('taken_down', '=', 1);
    return this.withOwners(identity, await query.orderBy('saved_at', 'desc').execute());
  }

  /** One result that is public or was taken down. */
  async publication(identity: Identity, id: string): Promise<SavedSummary> {
    const summary = await this.rows.summary(identity, id);
    if (summary.visibility === 'private') throw notFound('publication');
    return summary;
  }

  /** The owner keeps it as a private result, and cannot publish it again. */
  async takeDown(id: string): Promise<void> {
    const found = await this.rows
      .registered()
      .select(['public', 'own_storage'])
      .where('saved.id', '=', id)
      .executeTakeFirst();
    if (!found) throw notFound('saved result');
    const taken_down_from = !found.public ? 'private' : found.own_storage ? 'public' : 'for-good';
    await this.parts.database.transaction().execute(async (transaction) => {
      const update = transaction.updateTable('saved').set({ taken_down: 1, taken_down_from });
      await update.where((eb) => eb.and({ id, taken_down: 0 })).execute();
      await this.parts.decisions.overrule(keyOf(id), 'private', transaction);
    });
  }

  /** Undoes a take-down. */
  async restore(id: string): Promise<void> {
    await this.parts.database.transaction().execute(async (transaction) => {
      const restored = await transaction
        .updateTable('saved')
        .set({ taken_down: 0 })
        .where((eb) => eb.and({ id, taken_down: 1 }))
        .returning('taken_down_from')
        .executeTakeFirst();
      if (!restored) throw notFound('take-down');
      await this.parts.decisions.overrule(keyOf(id), restored.taken_down_from, transaction);
    });
  }

  /** Deletes a result that was taken down and has no owner. Returns false for any other. */
  async deleteOwnerless(id: string): Promise<boolean> {
    const { account, taken_down } = await this.rows.row(id);
    return taken_down === 1 && isFormer(account) && this.rows.remove(id);
  }

  private withOwners(
    identity: Identity,
    rows: { id: string; account: string; owner: string | null }[],
  ): Lazy<Published> {
    const owners = new Map(
      rows.map(({ id, account, owner }) => [id, isFormer(account) ? undefined : (owner ?? '')]),
    );
    return lazily(this.rows.inBatches(identity, rows), (summary) => ({
      ...summary,
      owner: owners.get(summary.id),
    }));
  }
}
