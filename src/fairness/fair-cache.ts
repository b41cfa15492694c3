export interface FairCacheOptions<V> {
  maxSize: number;
  /** The default is half of `maxSize`. */
  maxSizePerOwner?: number;
  /** An entry that is in use is evicted only to make room for an owner who uses less than the entry's owner. */
  isInUse?: (value: V) => boolean;
  /** An entry in use that counts towards its owner, and is never evicted. */
  isPinned?: (value: V) => boolean;
  onEvict?: (value: V) => void;
}

interface Entry<K, V> {
  key: K;
  value: V;
  size: number;
  share: Share<K, V>;
}

/** All the entries of one owner. */
interface Share<K, V> {
  owner: string;
  size: number;
  /** Least recently used first. */
  entries: Set<Entry<K, V>>;
}

/**
 * A map of bounded size whose entries have owners. When it is full, it evicts from the owner who uses the most. Every
 * limit in memory at which the heaviest user loses is one of these.
 */
export class FairCache<K, V> {
  /** Least recently used first. */
  private readonly entries = new Map<K, Entry<K, V>>();
  private readonly shares = new Map<string, Share<K, V>>();
  private size = 0;

  constructor(private readonly options: FairCacheOptions<V>) {}

  /** Least recently used first. */
  *values(): Generator<V> {
    for (const { value } of this.entries.values()) yield value;
  }

  /** Unlike `get`, this does not count as a use. */
  peek(key: K): V | undefined {
    return this.entries.get(key)?.value;
  }

  sizeOf(key: K): number {
    return this.entries.get(key)?.size ?? 0;
  }

  get(key: K): V | undefined {
    const entry = this.entries.get(key);
    if (entry) this.set(key, entry.value, entry.share.owner, entry.size);
    return entry?.value;
  }

  /** Stores an entry without evicting any. Call `makeRoom` first. */
  set(key: K, value: V, owner: string, size: number): void {
    this.delete(key);
    const share = this.shares.get(owner) ?? { owner, size: 0, entries: new Set() };
    const entry = { key, value, size: 0, share };
    this.shares.set(owner, share);
    this.entries.set(key, entry);
    share.entries.add(entry);
    this.grow(key, size);
  }

  /** Changes the size of an entry. Like `set`, it evicts nothing. */
  grow(key: K, size: number): void {
    const entry = this.entries.get(key);
    if (!entry) return;
    entry.size += size;
    entry.share.size += size;
    this.size += size;
  }

  delete(key: K): void {
    const entry = this.entries.get(key);
    if (!entry) return;
    this.grow(key, -entry.size);
    this.entries.delete(key);
    entry.share.entries.delete(entry);
    if (entry.share.entries.size === 0) this.shares.delete(entry.share.owner);
  }

  /**
   * Evicts entries other than `spared` until `owner` can add `size`. Returns false if it would have to evict from
   * owners who use little.
   */
  makeRoom(owner: string, size: number, spared?: K): boolean {
    const { maxSize, maxSizePerOwner = maxSize / 2, onEvict } = this.options;
    if (size > maxSizePerOwner) return false;
    for (;;) {
      const own = this.shares.get(owner);
      const wanted = (own?.size ?? 0) + size;
      if (wanted <= maxSizePerOwner && this.size + size <= maxSize) return true;
      const victim =
        wanted > maxSizePerOwner ? this.idleEntryOf(own, spared) : this.victimFor(own, wanted, spared);
      if (!victim) return false;
      this.delete(victim.key);
      onEvict?.(victim.value);
    }
  }

  /** Picks an entry to evict. It tries the owners from the largest down to those of average size. */
  private victimFor(own: Share<K, V> | undefined, wanted: number, spared?: K): Entry<K, V> | undefined {
    const average = (this.size - (own?.size ?? 0)) / Math.max(this.shares.size - (own ? 1 : 0), 1);
    const weight = (share: Share<K, V>): number => (share === own ? wanted : share.size);
    const heavy = [...this.shares.values()]
      .filter((share) => weight(share) >= average)
      .sort((a, b) => weight(b) - weight(a));
    for (const share of heavy) {
      const idle = this.idleEntryOf(share, spared);
      if (idle) return idle;
    }
    const [heaviest] = heavy;
    if (!heaviest || weight(heaviest) <= wanted) return undefined;
    let largest: Entry<K, V> | undefined;
    for (const entry of heaviest.entries)
      if (entry.size > (largest?.size ?? -1) && !this.options.isPinned?.(entry.value)) largest = entry;
    return largest;
  }

  /**
   * An owner's least recently used idle entry. Small entries are evicted last, because one owner may be many people, as
   * behind a campus address.
   */
  private idleEntryOf(share: Share<K, V> | undefined, spared?: K): Entry<K, V> | undefined {
    if (!share) return undefined;
    let small: Entry<K, V> | undefined;
    for (const entry of share.entries) {
      if (entry.key === spared || this.options.isInUse?.(entry.value)) continue;
      if (entry.size >= share.size / share.entries.size / 2) return entry;
      small ??= entry;
    }
    return small;
  }
}
