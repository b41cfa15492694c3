import type { Clock } from '../../clock.js';
import { messageOf } from '../../errors.js';
import type { Log } from '../../log/log.js';
import type { Entities } from './entities.js';
import type { Feed } from './feed.js';
import type { Provider, ScopeHolder } from './provider.js';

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
  certificateExpiresAt?: number;
  problem?: string;
  warning?: string;
}

/** What a source says of whether a provider is a member, usable or not. */
export interface Listing {
  isListed: boolean;
  /** When the latest fetch that succeeded began. Undefined for a copy from an earlier run. */
  confirmedAt: number | undefined;
}

/** A place where providers are looked up. */
export interface Source {
  readonly name: string;
  /** Rises with each fetch that succeeds, and each copy that is loaded. */
  readonly version: number;
  /** Whether `providers` lists all that it has. */
  readonly complete: boolean;
  providers(): Provider[];
  /** The scopes of all listed providers, including unusable ones. */
  scopeHolders(): ScopeHolder[];
  /** Whether a provider is listed. Undefined while the source has no data to answer from. */
  listingOf(entityID: string): Promise<Listing | undefined>;
  /** Looks a provider up. If that needs a request, it waits in the queue of `caller`. */
  find(entityID: string, caller: string): Promise<Provider | undefined>;
  /** Fetches anew if that is due. */
  refresh(): Promise<void>;
  /** Makes a refresh due. */
  refreshSoon?(): void;
  status(): SourceStatus;
}

export interface SourceContext {
  refreshMs: number;
  /** Whether the source comes from elsewhere or is signed, as opposed to being the operator's own file. */
  isFeed: boolean;
  now: Clock;
  log: Log;
}

export const RETRY_MS = 60_000;
export const NO_VALID_UNTIL_WARNING =
  'It has no validUntil, so an old copy stays valid for ever, and could bring back a withdrawn key or provider.';

/** A file or an aggregate, which keeps its last good copy when a refresh fails. */
export class ListSource implements Source {
  readonly complete = true;
  version = 0;
  private confirmedAt: number | undefined;
  private entities: Entities | undefined;
  private byEntityID = new Map<string, Provider>();
  private dueAt = -Infinity;
  private checkedAt: number | undefined;
  private problem: string | undefined;

  constructor(
    readonly name: string,
    private readonly feed: Feed,
    private readonly context: SourceContext,
  ) {}

  providers(): Provider[] {
    return [...this.byEntityID.values()];
  }

  find(entityID: string): Promise<Provider | undefined> {
    return Promise.resolve(this.byEntityID.get(entityID));
  }

  scopeHolders(): ScopeHolder[] {
    return [...this.byEntityID.values(), ...(this.entities?.unusable ?? [])];
  }

  listingOf(entityID: string): Promise<Listing | undefined> {
    const { entities, confirmedAt } = this;
    const isListed =
      this.byEntityID.has(entityID) || !!entities?.unusable.some((other) => other.entityID === entityID);
    return Promise.resolve(entities && { isListed, confirmedAt });
  }

  async refresh(): Promise<void> {
    const { refreshMs, now, log } = this.context;
    if (now() < this.dueAt) return;
    try {
      if (this.checkedAt === undefined) this.use(await this.feed.stored());
      const requestedAt = now();
      this.use(await this.feed.fetch());
      if (this.expired()) throw new Error('it has expired (validUntil)');
      this.confirmedAt = requestedAt;
      this.version++;
      this.problem = undefined;
    } catch (error) {
      this.problem = messageOf(error);
      log.error(
        { source: this.name, problem: this.problem, usable: this.status().usable },
        'metadata refused',
      );
    }
    this.checkedAt = now();
    // A copy that expires before the next refresh is fetched earlier.
    const halfLife = ((this.entities?.validUntil ?? Infinity) - now()) / 2;
    this.dueAt = now() + Math.min(refreshMs, this.problem ? RETRY_MS : Math.max(halfLife, RETRY_MS));
  }

  refreshSoon(): void {
    this.dueAt = -Infinity;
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
      warning: this.lacksValidUntil() ? NO_VALID_UNTIL_WARNING : undefined,
    };
  }

  private lacksValidUntil(): boolean {
    return this.context.isFeed && this.entities !== undefined && this.entities.validUntil === undefined;
  }

  private expired(): boolean {
    return (this.entities?.validUntil ?? Infinity) <= this.context.now();
  }

  private use(entities: Entities | undefined): void {
    if (!entities) return;
    const { providers, skipped } = entities;

    this.entities = entities;
    this.version++;
    // Of two entities with one entityID the first counts.
    this.byEntityID = new Map(providers.toReversed().map((provider) => [provider.entityID, provider]));
    const details = { source: this.name, providers: this.byEntityID.size, skipped: skipped.slice(0, 20) };
    this.context.log.info(details, 'metadata loaded');
    if (this.lacksValidUntil())
      this.context.log.warn(
        { source: this.name, problem: NO_VALID_UNTIL_WARNING },
        'metadata has no validUntil',
      );
  }
}
