import type { Clock } from '../../clock.js';
import { FairCache } from '../../fairness/fair-cache.js';
import { bytesOf, bytesOfAll, bytesOfSearch, isFinished, type Result, type Search } from '../model.js';
import { Overflow } from './overflow.js';
import type { SearchStore } from './store.js';
import { Watchers } from './watchers.js';

interface Entry {
  search: Search;
  caller: string;
  usedAt: number;
}

/** Keeps searches in this process. When it is full, it evicts a search of the caller who uses the most memory. */
export class MemoryStore implements SearchStore {
  private readonly kept: FairCache<string, Entry>;
  private readonly overflow = new Overflow();
  private readonly watchers = new Watchers();

  constructor(
    maxBytes: number,
    private readonly keepMs: number,
    private readonly now: Clock,
  ) {
    this.kept = new FairCache({
      maxSize: maxBytes,
      isInUse: ({ search }) => !isFinished(search),
      onEvict: (kept) => this.delete(kept),
    });
  }

  add(search: Search, caller: string): Promise<boolean> {
    const bytes = bytesOfSearch(search);
    const fits = this.kept.makeRoom(caller, bytes);
    if (fits) this.kept.set(search.id, { search, caller, usedAt: this.now() }, caller, bytes);
    return Promise.resolve(fits);
  }

  get(id: string): Promise<Search | undefined> {
    const kept = this.kept.peek(id);
    if (!kept || this.hasExpired(kept)) return Promise.resolve(undefined);
    kept.usedAt = this.now();
    return Promise.resolve(this.kept.get(id)?.search);
  }

  claim(search: Search, position: number, running: Result): Promise<boolean> {
    const unchanged = search.results[position]?.revision === running.revision;
    if (unchanged) this.put(search, position, running);
    return Promise.resolve(unchanged);
  }

  append(search: Search, results: Result[]): Promise<number> {
    this.kept.grow(search.id, bytesOfAll(results));
    return Promise.resolve(search.results.push(...results) - results.length);
  }

  put(search: Search, position: number, result: Result): Result {
    const kept = this.kept.peek(search.id);
    const earlier = search.results[position];
    if (!kept || !earlier) return result;
    this.kept.grow(search.id, bytesOf(result) - bytesOf(earlier));
    const revised = { ...result, revision: ++search.revision };
    const stored = this.overflow.keep(search, revised, earlier.pages.length);
    search.results[position] = stored;
    this.watchers.wake(search.id);
    return stored;
  }

  empty(search: Search, position: number, emptied: Result): void {
    this.put(search, position, emptied);
  }

  makeRoom({ id }: Search, bytes: number): boolean {
    const kept = this.kept.peek(id);
    return kept !== undefined && this.kept.makeRoom(kept.caller, bytes, id);
  }

  forget(account: string): void {
    for (const kept of this.kept.values()) if (kept.search.request.owner === account) this.delete(kept);
  }

  changed({ id }: Search): Promise<Search | undefined> {
    return this.kept.peek(id) ? this.watchers.wait(id) : Promise.resolve(undefined);
  }

  announceStop(): Promise<void> {
    return Promise.resolve();
  }

  maintain(running: string[]): Promise<string[]> {
    for (const kept of this.kept.values()) {
      if (this.now() - kept.usedAt < this.keepMs) break;
      if (this.hasExpired(kept)) this.delete(kept);
    }
    return Promise.resolve(running.filter((id) => !this.kept.peek(id)));
  }

  private delete({ search }: Entry): void {
    this.kept.delete(search.id);
    this.overflow.release(search);
    this.watchers.wake(search.id);
  }

  private hasExpired({ usedAt, search }: Entry): boolean {
    return this.now() - usedAt >= this.keepMs && isFinished(search);
  }
}
