import { FairCache } from '../fairness/fair-cache.js';
import { bytesOf, bytesOfSearch, type Result, type Search } from '../search/model.js';
import { Overflow } from '../search/store/overflow.js';

/** A search as this node last saw it in the database. */
export interface Copy {
  search: Search;
  /** The pseudonym of the caller for whom it counts. */
  caller: string;
  /** Which node is fetching each running result. */
  nodes: Map<number, string>;
  /** It has every change up to this revision. */
  completeUpTo: number;
}

export interface StoredResult {
  position: number;
  node: string | null;
  result: Result;
}

/** This node's copies of the searches in the database, in bounded memory. */
export class Copies {
  private readonly kept: FairCache<string, Copy>;
  private readonly overflow = new Overflow();

  constructor(
    private readonly maxBytes: number,
    isBeingRead: (id: string) => boolean,
  ) {
    this.kept = new FairCache({
      maxSize: maxBytes,
      isInUse: ({ search }) => isBeingRead(search.id),
      onEvict: ({ search }) => this.overflow.release(search),
    });
  }

  all(): Search[] {
    return [...this.kept.values()].map(({ search }) => search);
  }

  get(id: string): Copy | undefined {
    return this.kept.get(id);
  }

  /** False once the copy was evicted, which closed its file. */
  has(copy: Copy): boolean {
    return this.kept.peek(copy.search.id) === copy;
  }

  add(copy: Copy): Copy {
    this.kept.set(copy.search.id, copy, copy.caller, 0);
    this.grow(copy, bytesOfSearch(copy.search));
    return copy;
  }

  drop(search: Search): void {
    if (this.kept.peek(search.id)?.search === search) this.kept.delete(search.id);
    this.overflow.release(search);
  }

  /** Moves a result's new hits to a file if memory is full, so that a large search is never in memory as a whole. */
  prepare({ search }: Copy, stored: StoredResult): StoredResult {
    const { position, result } = stored;
    // A result only grows, unless it was emptied. So its first hit arrays are already stored, and are reused.
    const kept = search.results[position]?.pages ?? [];
    const known =
      kept.length > 0 && kept.every(({ length }, index) => length === result.pages[index]?.length)
        ? kept
        : [];
    const whole =
      known.length > 0 ? { ...result, pages: [...known, ...result.pages.slice(known.length)] } : result;
    return { ...stored, result: this.overflow.keep(search, whole, known.length) };
  }

  /** Applies prepared results all at once, so that no reader sees a partial update. */
  apply(copy: Copy, changed: StoredResult[], completeUpTo: number): void {
    const { search, nodes } = copy;
    let growth = 0;
    for (const { position, node, result } of changed) {
      const earlier = search.results[position];
      if (earlier && earlier.revision >= result.revision) continue;
      growth += bytesOf(result) - (earlier ? bytesOf(earlier) : 0);
      search.results[position] = result;
      search.revision = Math.max(search.revision, result.revision);
      if (node) nodes.set(position, node);
      else nodes.delete(position);
    }
    copy.completeUpTo = Math.max(copy.completeUpTo, completeUpTo, search.revision);
    if (this.has(copy)) this.grow(copy, growth);
    else this.overflow.release(search);
  }

  /** The copy is taken out meanwhile, so that making room cannot evict it. */
  private grow(copy: Copy, bytes: number): void {
    const { search, caller } = copy;
    const size = this.kept.sizeOf(search.id) + bytes;
    this.kept.delete(search.id);
    this.kept.makeRoom(caller, Math.min(size, this.maxBytes / 2));
    this.kept.set(search.id, copy, caller, size);
  }
}
