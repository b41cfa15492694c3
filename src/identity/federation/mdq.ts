import { LRUCache } from 'lru-cache';
import { messageOf } from '../../errors.js';
import { FairQueue } from '../../fairness/fair-queue.js';
import { MEMORY_POOLS } from '../../fairness/memory-pools.js';
import type { Entities } from './entities.js';
import { GoneError, urlFeed, type Feed, type FeedContext } from './feed.js';
import type { Provider, ScopeHolder } from './provider.js';
import {
  NO_VALID_UNTIL_WARNING,
  RETRY_MS,
  type Listing,
  type Source,
  type SourceContext,
  type SourceStatus,
} from './source.js';

interface Entry {
  feed: Feed;
  provider?: Provider;
  /** Set if the provider is listed but cannot be used. */
  unusable?: ScopeHolder;
  confirmedAt?: number;
  dueAt: number;
  lookup?: Promise<void>;
}

/** Lookups are limited because anyone can start a login, and each lookup may start a thread. */
const PARALLEL_LOOKUPS = 4;
const MAX_WAITING_PER_CALLER = 20;

/** A Metadata Query service, which is asked for one provider at a time. */
export class MdqSource implements Source {
  readonly complete = false;
  version = 0;
  private warning: string | undefined;
  private readonly found = new LRUCache<string, Entry>({
    maxSize: MEMORY_POOLS.queriedProviders,
    sizeCalculation: ({ provider }) => 1000 + JSON.stringify(provider).length,
  });
  /**
   * A separate cache, so that requests for any number of unknown entityIDs cannot evict the providers that were found.
   */
  private readonly notFound = new LRUCache<string, Entry>({ max: 2000 });
  private readonly queue = new FairQueue(PARALLEL_LOOKUPS, MAX_WAITING_PER_CALLER);
  private checkedAt: number | undefined;
  private problem: string | undefined;

  constructor(
    readonly name: string,
    private readonly context: SourceContext & FeedContext,
  ) {}

  providers(): Provider[] {
    return [...this.found.values()].flatMap(({ provider }) => provider ?? []);
  }

  async find(entityID: string, caller: string): Promise<Provider | undefined> {
    // In a URL these would mean the list of all entities.
    if (/^\.*$/.test(entityID)) return undefined;
    const url = `${this.name.replace(/\/(entities\/?)?$/, '')}/entities/${encodeURIComponent(entityID)}`;
    const known = (): Entry | undefined => this.found.get(entityID) ?? this.notFound.get(entityID);
    const update = async (): Promise<Entry> => {
      // Another caller may have asked for the same while this one waited.
      const entry = known() ?? { feed: urlFeed(url, this.context, 'entity'), dueAt: -Infinity };
      if (!entry.provider) this.notFound.set(entityID, entry);
      if (entry.dueAt <= this.context.now()) entry.lookup ??= this.lookUp(entityID, entry);
      await entry.lookup;
      return entry;
    };
    const entry = known();
    if (!entry || entry.dueAt <= this.context.now()) return (await this.queue.run(caller, update)).provider;
    await entry.lookup;
    return entry.provider;
  }

  scopeHolders(): ScopeHolder[] {
    return [...this.providers(), ...[...this.notFound.values()].flatMap(({ unusable }) => unusable ?? [])];
  }

  async listingOf(entityID: string): Promise<Listing | undefined> {
    await this.find(entityID, 'providers that left');
    const { provider, unusable, confirmedAt } =
      this.found.peek(entityID) ?? this.notFound.peek(entityID) ?? {};
    const isListed = !!(provider ?? unusable);
    return isListed || confirmedAt !== undefined ? { isListed, confirmedAt } : undefined;
  }

  refresh(): Promise<void> {
    return Promise.resolve();
  }

  status(): SourceStatus {
    const { name, checkedAt, problem, warning } = this;
    return {
      name,
      usable: true,
      tried: true,
      providers: this.providers().length,
      skipped: [],
      checkedAt,
      problem,
      warning,
    };
  }

  private async lookUp(entityID: string, entry: Entry): Promise<void> {
    const { now, refreshMs, log } = this.context;
    // A response about another entity is ignored, even if it is signed.
    const pick = (entities: Entities | undefined): Provider | undefined =>
      entities?.providers.find((provider) => provider.entityID === entityID);
    const requestedAt = now();
    entry.dueAt = requestedAt + Math.min(refreshMs, RETRY_MS);
    try {
      const entities = await entry.feed.fetch();
      if (entities) {
        entry.provider = pick(entities);
        entry.unusable = entities.unusable.find((other) => other.entityID === entityID);
      }
      if (entities && entry.provider) {
        this.version++;
        if (!this.warning && !entry.provider.validUntil) {
          log.warn(
            { source: this.name, problem: (this.warning = NO_VALID_UNTIL_WARNING) },
            'metadata has no validUntil',
          );
        }
      }
      if (entry.provider) entry.dueAt = Math.min(now() + refreshMs, entry.provider.validUntil ?? Infinity);
      this.problem = undefined;
    } catch (error) {
      if (error instanceof GoneError) {
        entry.provider = entry.unusable = undefined;
        entry.confirmedAt = requestedAt;
      } else {
        entry.provider ??= pick(await entry.feed.stored());
        this.problem = messageOf(error);
        log.error({ source: this.name, entityID, problem: this.problem }, 'metadata refused');
      }
    } finally {
      this.checkedAt = now();
      entry.lookup = undefined;
      for (const cache of [this.found, this.notFound]) cache.delete(entityID);
      (entry.provider ? this.found : this.notFound).set(entityID, entry);
    }
  }
}
