import type { Result, Search } from '../model.js';

/** Where searches are kept: in this process, or in a database that several nodes share. */
export interface SearchStore {
  add(search: Search): Promise<void>;
  /** The search as it stands now. */
  get(id: string): Promise<Search | undefined>;
  /** Puts a running result in place of the one of the same revision; false if that has changed meanwhile. */
  claim(search: Search, position: number, running: Result): Promise<boolean>;
  /** Puts the outcome in place of a result that this node was fetching. */
  put(search: Search, position: number, result: Result): void;
  /** Whether that many more bytes can be kept, if need be at the cost of old searches. */
  makeRoom(bytes: number, search?: Search): boolean;
  /** Resolves when the search may have changed, and at the latest after some seconds. */
  changed(search: Search): Promise<void>;
  /** Tells the other nodes to stop their part of a search. */
  announceStop(search: Search): Promise<void>;
  /** Writes what is unwritten and forgets what has expired. Gives those of `running` that were stopped elsewhere. */
  maintain(running: string[]): Promise<string[]>;
}
