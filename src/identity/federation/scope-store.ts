import type { Clock } from '../../clock.js';
import { fingerprint } from '../../crypto/secrets.js';
import type { Database, Tables } from '../../database/tables.js';
import type { Federation } from './federation.js';
import type { ProviderScope } from './provider.js';
import { DAY_MS } from '../../units.js';

/**
 * How long scopes are kept after their provider was last seen. Centres' lists of userIDs outlive an institution's
 * membership.
 */
const KEEP_MS = 5 * 365 * DAY_MS;
const RENEW_AFTER_MS = 30 * DAY_MS;
const ROWS_PER_WRITE = 200;
/** The table is reloaded this often, because other nodes may see other providers, especially with MDQ. */
const RELOAD_MS = 60_000;

/** Keeps each provider's scopes in the database, so that they stay protected when its metadata expires or goes. */
export class ScopeStore {
  private stored = new Map<string, { scopes: string; expires_at: number }>();
  private version = 0;
  private loadedAt = -Infinity;

  constructor(
    private readonly database: Database,
    private readonly federation: Federation,
    private readonly now: Clock,
  ) {}

  async load(): Promise<void> {
    const rows = await this.database.selectFrom('provider_scopes').selectAll().execute();
    this.stored = new Map(rows.map((row) => [row.provider, row]));
    this.loadedAt = this.now();
    this.federation.remembered = rows.map(({ provider, scopes }) => ({
      entityID: provider,
      scopes: JSON.parse(scopes) as ProviderScope[],
    }));
  }

  /** Stores what has changed in the loaded metadata. */
  async synchronise(): Promise<void> {
    const { version } = this.federation;
    const changed = version === this.version ? [] : this.changedRows();
    for (let start = 0; start < changed.length; start += ROWS_PER_WRITE) {
      await this.database
        .insertInto('provider_scopes')
        .values(changed.slice(start, start + ROWS_PER_WRITE))
        .onConflict((conflict) =>
          conflict.column('id').doUpdateSet((eb) => ({
            scopes: eb.ref('excluded.scopes'),
            expires_at: eb.ref('excluded.expires_at'),
          })),
        )
        .execute();
    }
    if (changed.length > 0 || this.now() - this.loadedAt >= RELOAD_MS) await this.load();
    this.version = version;
  }

  /**
   * The rows to write. They are sorted, so that nodes that write at the same time take their locks in the same order.
   */
  private changedRows(): Tables['provider_scopes'][] {
    const expires_at = this.now() + KEEP_MS;
    const holders = this.federation.scopeHolders().filter(({ scopes }) => scopes.length > 0);
    return [
      ...new Map(holders.toReversed().map(({ entityID, scopes }) => [entityID, JSON.stringify(scopes)])),
    ]
      .filter(([provider, scopes]) => {
        const known = this.stored.get(provider);
        return known?.scopes !== scopes || known.expires_at < expires_at - RENEW_AFTER_MS;
      })
      .map(([provider, scopes]) => ({ id: fingerprint(provider), provider, scopes, expires_at }))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
  }
}
