import type { Result, Search } from '../model.js';

/** Where searches are kept: in this process, or in a database that several nodes share. */
export interface SearchStore {
  /** The search counts for `caller`'s share of the store. False if there is no room for it. */
  add(search: Search, caller: string): Promise<boolean>;
  /** The search as it stands now. */
  get(id: string): Promise<Search | undefined>;
  /** Puts a running result in place of the one of the same revision; false if that has changed meanwhile. */
  claim(search: Search, position: number, running: Result): Promise<boolean>;
  /** Puts the outcome in place of a result that this node was fetching, and gives it as it is kept. */
  put(search: Search, position: number, result: Result): Result;
  /** Puts a result without hits in place of a finished one. */
  empty(search: Search, position: number, emptied: Result): void;
  /** Whether the search can grow by that many bytes, if need be at the cost of the heaviest callers' searches. */
  makeRoom(search: Search, bytes: number): boolean;
  /** Deletes what this node holds of an account's searches. In the database they go with the account. */
  forget(account: string): void;
  /** Resolves when the search may have changed, and at the latest after some seconds. */
  changed(search: Search): Promise<void>;
  /** Tells the other nodes to stop their part of a search. */
  announceStop(search: Search): Promise<void>;
  /** Writes what is unwritten and forgets what has expired. Gives those of `running` that were stopped elsewhere or evicted. */
  maintain(running: string[]): Promise<string[]>;
}
