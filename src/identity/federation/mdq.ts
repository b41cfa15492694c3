import { LRUCache } from 'lru-cache';
import { messageOf } from '../../config/error.js';
import { Turns } from '../../http/turns.js';
import type { Entities } from './entities.js';
import { GoneError, urlFeed, type Feed, type FeedContext } from './feed.js';
import type { Provider } from './provider.js';
import { RETRY_MS, type Source, type SourceContext, type SourceStatus } from './source.js';

interface Entry {
  feed: Feed;
  provider?: Provider;
  dueAt: number;
  lookup?: Promise<void>;
}

/** Anyone can ask for a login, and each lookup may start a thread. */
const PARALLEL_LOOKUPS = 4;

/** A Metadata Query service, which is asked for one provider at a time. */
export class MdqSource implements Source {
  readonly complete = false;
  private readonly entries = new LRUCache<string, Entry>({ max: 10_000 });
  private readonly turns = new Turns();
  private lookups = 0;
  private checkedAt: number | undefined;
  private problem: string | undefined;

  constructor(
    private readonly baseUrl: string,
    private readonly context: SourceContext & FeedContext,
  ) {}

  providers(): Provider[] {
    return [...this.entries.values()].flatMap(({ provider }) => provider ?? []);
  }

  async find(entityID: string): Promise<Provider | undefined> {
    // In a URL these would mean the list of all entities.
    if (/^\.*$/.test(entityID)) return undefined;
    const url = `${this.baseUrl.replace(/\/(entities\/?)?$/, '')}/entities/${encodeURIComponent(entityID)}`;
    const entry = this.entries.get(entityID) ?? {
      feed: urlFeed(url, this.context, 'entity'),
      dueAt: -Infinity,
    };
    this.entries.set(entityID, entry);
    if (entry.dueAt <= this.context.now()) {
      await (entry.lookup ??= this.lookUp(entityID, entry).finally(() => (entry.lookup = undefined)));
    }
    return entry.provider;
  }

  refresh(): Promise<void> {
    return Promise.resolve();
  }

  status(): SourceStatus {
    const { baseUrl: name, checkedAt, problem } = this;
    return {
      name,
      usable: true,
      tried: true,
      providers: this.providers().length,
      skipped: [],
      checkedAt,
      problem,
    };
  }

  private async lookUp(entityID: string, entry: Entry): Promise<void> {
    const { now, refreshMs, log } = this.context;
    // A signed answer about another entity is no answer.
    const pick = (entities: Entities | undefined): Provider | undefined =>
      entities?.providers.find((provider) => provider.entityID === entityID);
    const endTurn = await this.turns.wait(String(this.lookups++ % PARALLEL_LOOKUPS));
    entry.dueAt = now() + Math.min(refreshMs, RETRY_MS);
    try {
      const entities = await entry.feed.fetch();
      if (entities) entry.provider = pick(entities);
      if (entry.provider) entry.dueAt = Math.min(now() + refreshMs, entry.provider.validUntil ?? Infinity);
      this.problem = undefined;
    } catch (error) {
      if (error instanceof GoneError) {
        entry.provider = undefined;
      } else {
        entry.provider ??= pick(await entry.feed.stored());
        this.problem = messageOf(error);
        log.error({ source: this.baseUrl, entityID, problem: this.problem }, 'metadata refused');
      }
    } finally {
      this.checkedAt = now();
      endTurn();
    }
  }
}
