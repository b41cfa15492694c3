import { messageOf } from '../../config/error.js';
import type { Log } from '../../config/log.js';
import type { Clock } from '../../database/tables.js';
import type { Entities } from './entities.js';
import type { Feed } from './feed.js';
import type { Provider } from './provider.js';

export interface SourceStatus {
  name: string;
  /** Whether logins can use it now. */
  usable: boolean;
  /** Whether it has been tried at all. */
  tried: boolean;
  providers: number;
  skipped: string[];
  checkedAt?: number;
  validUntil?: number;
  problem?: string;
}

/** A place where providers are looked up. */
export interface Source {
  /** Whether `providers` lists all that it has. */
  readonly complete: boolean;
  providers(): Provider[];
  /** `caller` is whose turn it takes, if a server must be asked. */
  find(entityID: string, caller: string): Promise<Provider | undefined>;
  /** Fetches anew if that is due. */
  refresh(): Promise<void>;
  status(): SourceStatus;
}

export interface SourceContext {
  refreshMs: number;
  now: Clock;
  log: Log;
}

export const RETRY_MS = 60_000;

/** A file or an aggregate, which keeps its last good copy when a refresh fails. */
export class ListSource implements Source {
  readonly complete = true;
  private entities: Entities | undefined;
  private byEntityID = new Map<string, Provider>();
  private dueAt = -Infinity;
  private checkedAt: number | undefined;
  private problem: string | undefined;

  constructor(
    private readonly name: string,
    private readonly feed: Feed,
    private readonly context: SourceContext,
  ) {}

  providers(): Provider[] {
    return [...this.byEntityID.values()];
  }

  find(entityID: string): Promise<Provider | undefined> {
    return Promise.resolve(this.byEntityID.get(entityID));
  }

  async refresh(): Promise<void> {
    const { refreshMs, now, log } = this.context;
    if (now() < this.dueAt) return;
    try {
      if (this.checkedAt === undefined) this.use(await this.feed.stored());
      this.use(await this.feed.fetch());
      if (this.expired()) throw new Error('it has expired (validUntil)');
      this.problem = undefined;
    } catch (error) {
      this.problem = messageOf(error);
      log.error(
        { source: this.name, problem: this.problem, usable: this.status().usable },
        'metadata refused',
      );
    }
    this.checkedAt = now();
    // A copy that runs out before the next refresh is fetched earlier.
    const halfLife = ((this.entities?.validUntil ?? Infinity) - now()) / 2;
    this.dueAt = now() + Math.min(refreshMs, this.problem ? RETRY_MS : Math.max(halfLife, RETRY_MS));
  }

  status(): SourceStatus {
    const usable = this.entities !== undefined && !this.expired();
    return {
      name: this.name,
      usable,
      tried: usable || this.checkedAt !== undefined,
      providers: usable ? this.byEntityID.size : 0,
      skipped: this.entities?.skipped ?? [],
      checkedAt: this.checkedAt,
      validUntil: this.entities?.validUntil,
      problem: this.problem ?? (this.expired() ? 'it has expired (validUntil)' : undefined),
    };
  }

  private expired(): boolean {
    return (this.entities?.validUntil ?? Infinity) <= this.context.now();
  }

  private use(entities: Entities | undefined): void {
    if (!entities) return;
    const { providers, skipped } = entities;

    this.entities = entities;
    // Of two entities with one entityID the first counts.
    this.byEntityID = new Map(providers.toReversed().map((provider) => [provider.entityID, provider]));
    const details = { source: this.name, providers: this.byEntityID.size, skipped: skipped.slice(0, 20) };
    this.context.log.info(details, 'metadata loaded');
  }
}
