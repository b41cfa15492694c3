import type { Result, Search } from '../model.js';

/** Where searches are kept: in this process, or in a database that several nodes share. */
export interface SearchStore {
  /** Stores a search, and counts it towards `caller`'s share of the store. Returns false if there is no room. */
  add(search: Search, caller: string): Promise<boolean>;
  /** The search as it stands now. */
  get(id: string): Promise<Search | undefined>;
  /**
   * Marks a result as being fetched, by replacing it with `running`. Returns false if its revision has changed
   * meanwhile.
   */
  claim(search: Search, position: number, running: Result): Promise<boolean>;
  /** Adds running results to a running search. Gives the position of the first, or undefined if the search is gone. */
  append(search: Search, results: Result[]): Promise<number | undefined>;
  /** Replaces a result that this node was fetching with its outcome, and returns the result as stored. */
  put(search: Search, position: number, result: Result): Result;
  /** Replaces a finished result with a copy that has no hits. */
  empty(search: Search, position: number, emptied: Result): void;
  /** Whether the search can grow by that many bytes. It may evict searches of the callers who use the most. */
  makeRoom(search: Search, bytes: number): boolean;
  /** Deletes this node's copies of an account's searches. The database deletes its rows together with the account. */
  forget(account: string): void;
  /** Resolves when the search may have changed, and within a second. It gives the search if that is known to be current. */
  changed(search: Search): Promise<Search | undefined>;
  /** Tells the other nodes to stop their part of a search. */
  announceStop(search: Search): Promise<void>;
  /**
   * Writes pending changes and deletes expired searches. Returns the ids in `running` that were stopped on another node
   * or evicted.
   */
  maintain(running: string[]): Promise<string[]>;
}
