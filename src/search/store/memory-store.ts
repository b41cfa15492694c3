import type { Clock } from '../../database/tables.js';
import { bytesOf, bytesOfAll, isFinished, type Result, type Search } from '../model.js';
import type { SearchStore } from './store.js';

interface Kept {
  search: Search;
  bytes: number;
  usedAt: number;
  change?: { promise: Promise<void>; announce(): void };
}

const LONGEST_WAIT_MS = 15_000;

/** Keeps searches in this process, least recently used first. */
export class MemoryStore implements SearchStore {
  private readonly kept = new Map<string, Kept>();
  private bytes = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly keepMs: number,
    private readonly now: Clock,
  ) {}

  add(search: Search): Promise<void> {
    const bytes = bytesOfAll(search.results) + 2 * search.request.query.length;
    this.kept.set(search.id, { search, bytes, usedAt: this.now() });
    this.bytes += bytes;
    return Promise.resolve();
  }

  get(id: string): Promise<Search | undefined> {
    const kept = this.kept.get(id);
    if (!kept || this.hasExpired(kept)) return Promise.resolve(undefined);
    kept.usedAt = this.now();
    this.kept.delete(id);
    this.kept.set(id, kept);
    return Promise.resolve(kept.search);
  }

  claim(search: Search, position: number, running: Result): Promise<boolean> {
    const unchanged = search.results[position]?.revision === running.revision;
    if (unchanged) this.put(search, position, running);
    return Promise.resolve(unchanged);
  }

  put(search: Search, position: number, result: Result): void {
    const kept = this.kept.get(search.id);
    const earlier = search.results[position];
    if (!kept || !earlier) return;
    const growth = bytesOf(result) - bytesOf(earlier);
    kept.bytes += growth;
    this.bytes += growth;
    search.results[position] = { ...result, revision: ++search.revision };
    kept.change?.announce();
  }

  makeRoom(bytes: number, search?: Search): boolean {
    for (const kept of this.kept.values()) {
      if (this.bytes + bytes <= this.maxBytes) break;
      if (kept.search !== search && isFinished(kept.search)) this.forget(kept);
    }
    return this.bytes + bytes <= this.maxBytes;
  }

  changed(search: Search): Promise<void> {
    const kept = this.kept.get(search.id);
    if (!kept) return Promise.resolve();
    if (!kept.change) {
      let resolve: () => void;
      const announce = (): void => {
        clearTimeout(timer);
        kept.change = undefined;
        // Results that arrive together are then read together.
        setImmediate(resolve);
      };
      const timer = setTimeout(announce, LONGEST_WAIT_MS).unref();
      kept.change = { promise: new Promise((done) => (resolve = done)), announce };
    }
    return kept.change.promise;
  }

  announceStop(): Promise<void> {
    return Promise.resolve();
  }

  maintain(): Promise<string[]> {
    for (const kept of this.kept.values()) {
      if (this.now() - kept.usedAt < this.keepMs) break;
      if (this.hasExpired(kept)) this.forget(kept);
    }
    return Promise.resolve([]);
  }

  private hasExpired({ usedAt, search }: Kept): boolean {
    return this.now() - usedAt >= this.keepMs && isFinished(search);
  }

  private forget(kept: Kept): void {
    this.kept.delete(kept.search.id);
    this.bytes -= kept.bytes;
  }
}
