import type { Clock } from '../clock.js';
import type { Database } from '../database/tables.js';
import type { SigningKey } from './key-file.js';
import type { KeyRing } from './key-ring.js';

const RETRY_ACTIVE_MS = 60_000;

/** The `kid` of the key that each endpoint last accepted, by endpoint URL. */
export async function readAcceptedKeys(database: Database): Promise<Map<string, string>> {
  const rows = await database.selectFrom('endpoint_keys').selectAll().orderBy('url').execute();
  return new Map(rows.map(({ url, kid }) => [url, kid]));
}

/** Remembers which signing key each endpoint accepts, because most read our public key once and then keep it. */
export class KeyChoice {
  private accepted = new Map<string, string>();
  private readonly activeTried = new Map<string, { kid: string; at: number }>();
  private readonly guesses = new Map<string, number>();
  private readonly unsaved = new Map<string, string>();

  constructor(
    private readonly keys: KeyRing,
    private readonly database: Database,
    private readonly now: Clock,
  ) {}

  /** The key to try first: the one that the endpoint last accepted, but once a minute the active one. */
  first(url: string): SigningKey {
    const { active } = this.keys;
    const known = this.keys.find(this.accepted.get(url));
    const tried = this.activeTried.get(url);
    if (known && tried?.kid === active.kid && this.now() - tried.at < RETRY_ACTIVE_MS) return known;
    this.activeTried.set(url, { kid: active.kid, at: this.now() });
    return active;
  }

  /** The key to try after the endpoint answered `refused` with diagnostic 3, if there is another. */
  second(url: string, refused: SigningKey): SigningKey | undefined {
    const [active, ...older] = this.keys.all;
    if (refused.kid !== active.kid) return active;
    const known = older.find(({ kid }) => kid === this.accepted.get(url));
    return known ?? older[(this.guesses.get(url) ?? 0) % older.length];
  }

  /** Records that both keys were refused. If there are several older keys, the next request tries another. */
  recordRefused(url: string): void {
    this.guesses.set(url, (this.guesses.get(url) ?? 0) + 1);
    if (this.keys.all.length > 2) this.accepted.delete(url);
  }

  recordAccepted(url: string, { kid }: SigningKey): void {
    if (this.accepted.get(url) === kid) return;
    this.accepted.set(url, kid);
    this.unsaved.set(url, kid);
  }

  /** The `kid` that an endpoint last accepted, unless that is the active key. */
  lagging(url: string): string | undefined {
    const kid = this.accepted.get(url);
    return kid === this.keys.active.kid ? undefined : kid;
  }

  /** Exchanges the accepted keys with the database, where other nodes and `keys list` read them. */
  async synchronise(): Promise<void> {
    for (const [url, kid] of [...this.unsaved]) {
      await this.database
        .insertInto('endpoint_keys')
        .values({ url, kid })
        .onConflict((conflict) => conflict.column('url').doUpdateSet({ kid }))
        .execute();
      if (this.unsaved.get(url) === kid) this.unsaved.delete(url);
    }
    this.accepted = new Map([...(await readAcceptedKeys(this.database)), ...this.unsaved]);
  }
}
