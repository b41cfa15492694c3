import { LRUCache } from 'lru-cache';
import type { Clock } from '../clock.js';
import type { DocumentStorage } from '../database/documents.js';
import { ignoreUnavailable } from '../database/errors.js';
import type { Leases } from './leases.js';
import type { Notifications } from './notifications.js';
import type { Database } from '../database/tables.js';
import { trimHeaviest } from '../database/trim.js';
import { summaryOf } from '../errors.js';
import { bytesOf, bytesOfSearch, type Result, type Search, type SearchRequest } from '../search/model.js';
import { Copies, type Copy, type StoredResult } from './copies.js';
import {
  appendRows,
  insertSearch,
  measureSearches,
  readChangedRows,
  stateOf,
  toResult,
  updateRows,
  type Change,
} from './result-rows.js';
import type { SearchStore } from '../search/store/store.js';
import { Watchers } from '../search/store/watchers.js';
import { WriteQueue } from './write-queue.js';

/** How often a watcher looks for other nodes' results while no notifications arrive. */
const POLL_MS = 100;
const CHECK_COPIES_MS = 10_000;
/** The store is measured and trimmed each time this fraction of its limit has been written. */
const TRIM_STEP = 1 / 16;

/** A search's name in notifications. Its whole id would let those who hear it read the search. */
const nameOf = (id: string): string => id.slice(0, 13);

function withNodeLost(result: Result): Result {
  return { ...result, state: 'done', failure: { code: 'node-lost', message: summaryOf('node-lost') } };
}

/**
 * Keeps searches in PostgreSQL. Every node, including the one that fetches, shows only what is in the database, so all
 * agree on each revision. When it is full, it evicts searches of the callers who use the most.
 */
export class SharedStore implements SearchStore {
  private readonly database: Database;
  private readonly now: Clock;
  private readonly copies: Copies;
  private readonly writes = new WriteQueue((id, changes) => this.writeOwn(id, changes));
  private readonly watchers = new Watchers();
  /** The names of searches that another node has changed since this one began to read them. */
  private readonly announced = new LRUCache<string, true>({ max: 10_000 });
  /** For each search, the read that is under way and the one that waits for it. */
  private readonly reads = new Map<
    string,
    { running: Promise<unknown>; next?: Promise<Search | undefined> }
  >();
  /**
   * For each search that runs here, the value of `searches.stops` when it started. A higher value means that it must
   * stop.
   */
  private readonly stopsSeen = new Map<string, number>();
  private readonly unmeasured = new Set<string>();
  private writtenSinceTrim = 0;
  private copiesCheckedAt = 0;

  constructor(
    private readonly storage: DocumentStorage,
    private readonly leases: Leases,
    private readonly notifications: Notifications,
    private readonly maxBytes: number,
    private readonly keepMs: number,
  ) {
    ({ database: this.database, now: this.now } = storage);
    this.copies = new Copies(maxBytes, (id) => this.reads.has(id));
    notifications.on('search', (name) => this.announce(name));
  }

  async add(search: Search, caller: string): Promise<boolean> {
    const { id, request, results } = search;
    const bytes = bytesOfSearch(search);
    if (bytes > this.maxBytes / 2) return false;
    const { node } = this.leases;
    const pseudonym = this.storage.pseudonymOf(caller);
    await this.leases.requireHeartbeat();
    const row = {
      id,
      request: JSON.stringify(request),
      revision: 0,
      stops: 0,
      owner: request.owner ?? null,
      expires_at: this.now() + this.keepMs,
      caller: pseudonym,
      bytes,
    };
    await insertSearch(this.database, row, results, node);
    const nodes = new Map(results.map((_, position) => [position, node]));
    this.copies.add({ search, caller: pseudonym, nodes, completeUpTo: 0 });
    for (const position of nodes.keys()) this.writes.expect(id, position, 0);
    this.stopsSeen.set(id, 0);
    this.writtenSinceTrim += bytes;
    return true;
  }

  /** Callers that come while a read is under way share the next one, so a large search is fetched once. */
  get(id: string): Promise<Search | undefined> {
    const current = this.reads.get(id);
    if (current) {
      const again = (): Promise<Search | undefined> => this.get(id);
      return (current.next ??= current.running.then(again, again));
    }
    const running = this.read(id).finally(() => this.reads.delete(id));
    this.reads.set(id, { running });
    return running;
  }

  async claim(search: Search, position: number, running: Result): Promise<boolean> {
    const { id } = search;
    await this.leases.requireHeartbeat();
    const claiming = this.database.transaction().execute(async (transaction) => {
      const head = await this.reserveRevision(transaction, id);
      if (!head) return undefined;
      const { numUpdatedRows } = await transaction
        .updateTable('search_results')
        .set({ node: this.leases.node, state: stateOf(running), revision: head.revision })
        .where((eb) => eb.and({ search_id: id, position, revision: running.revision }))
        .executeTakeFirst();
      return numUpdatedRows > 0n ? head : undefined;
    });
    const claimed = await claiming.catch((error: unknown) => {
      // The commit may have succeeded despite the error. The result would then stay running for ever, so fail it.
      this.writes.expect(id, position, running.pages.length);
      this.put(search, position, withNodeLost(running));
      throw error;
    });
    if (!claimed) return false;
    this.stopsSeen.set(id, claimed.stops);
    this.writes.expect(id, position, running.pages.length);
    return true;
  }

  async append(search: Search, results: Result[]): Promise<number | undefined> {
    const { id } = search;
    let from: number | undefined;
    try {
      await this.database.transaction().execute(async (transaction) => {
        const head = await this.reserveRevision(transaction, id);
        from = head && (await appendRows(transaction, { id, ...head }, results, this.leases.node));
      });
    } catch (error) {
      // As in `claim`, the rows may be there despite the error.
      for (const [index, result] of results.entries())
        if (from !== undefined) this.put(search, from + index, withNodeLost(result));
      throw error;
    }
    for (const index of results.keys()) if (from !== undefined) this.writes.expect(id, from + index, 0);
    return from;
  }

  put({ id }: Search, position: number, result: Result): Result {
    this.writes.add(id, { position, result });
    return result;
  }

  empty({ id }: Search, position: number, result: Result): void {
    this.writes.add(id, { position, result, isEmptied: true });
  }

  /** Always true, because `trim` makes room after writing. */
  makeRoom(): boolean {
    return true;
  }

  forget(account: string): void {
    for (const search of this.copies.all()) if (search.request.owner === account) this.copies.drop(search);
  }

  changed({ id }: Search): Promise<Search | undefined> {
    const name = nameOf(id);
    if (this.announced.has(name)) return Promise.resolve(undefined);
    return this.watchers.wait(name, this.notifications.arrive ? undefined : POLL_MS);
  }

  async announceStop({ id }: Search): Promise<void> {
    await this.writes.flush(id);
    await this.database
      .updateTable('searches')
      .set((eb) => ({ stops: eb('stops', '+', 1) }))
      .where('id', '=', id)
      .execute();
  }

  async maintain(running: string[]): Promise<string[]> {
    for (const id of this.stopsSeen.keys()) if (!running.includes(id)) this.stopsSeen.delete(id);
    await this.writes.maintain();
    await this.trim();
    await this.dropStaleCopies();
    if (running.length === 0) return [];
    const heads = await this.database
      .selectFrom('searches')
      .select(['id', 'stops'])
      .where('id', 'in', running)
      .execute();
    const continuing = new Set(
      heads.filter(({ id, stops }) => stops <= (this.stopsSeen.get(id) ?? 0)).map(({ id }) => id),
    );
    return running.filter((id) => !continuing.has(id));
  }

  private announce(name: string): void {
    this.announced.set(name, true);
    this.watchers.wake(name);
  }

  private async read(id: string): Promise<Search | undefined> {
    this.announced.delete(nameOf(id));
    const head = await this.database
      .selectFrom('searches')
      .selectAll()
      .where('id', '=', id)
      .executeTakeFirst();
    if (!head || head.expires_at <= this.now()) return undefined;
    if (head.expires_at < this.now() + this.keepMs * 0.9) {
      await this.database
        .updateTable('searches')
        .set({ expires_at: this.now() + this.keepMs })
        .where('id', '=', id)
        .execute()
        .catch(ignoreUnavailable);
    }
    const copy =
      this.copies.get(id) ??
      this.copies.add({
        search: {
          id,
          request: JSON.parse(head.request) as SearchRequest,
          results: [],
          revision: -1,
          readers: new Set(),
        },
        caller: head.caller,
        nodes: new Map(),
        completeUpTo: -1,
      });
    if (head.revision > copy.completeUpTo) await this.catchUp(copy, head.revision);
    if (await this.failOrphans(copy)) await this.catchUp(copy, head.revision);
    if (!this.copies.has(copy)) return this.read(id);
    // A search without results was evicted from the database while it was being read.
    return copy.search.results.length > 0 ? copy.search : undefined;
  }

  /** Drops the copies of searches that have expired, or that another node has deleted. */
  private async dropStaleCopies(): Promise<void> {
    if (performance.now() - this.copiesCheckedAt < CHECK_COPIES_MS) return;
    this.copiesCheckedAt = performance.now();
    const copies = this.copies.all();
    if (copies.length === 0) return;
    const heads = await this.database
      .selectFrom('searches')
      .select('id')
      .where('expires_at', '>', this.now())
      .execute();
    const kept = new Set(heads.map(({ id }) => id));
    for (const search of copies) if (!kept.has(search.id)) this.copies.drop(search);
  }

  private async trim(): Promise<void> {
    if (this.writtenSinceTrim < this.maxBytes * TRIM_STEP) return;
    const ids = [...this.unmeasured];
    this.unmeasured.clear();
    this.writtenSinceTrim = 0;
    await measureSearches(this.database, ids);
    const limit = { maxBytes: this.maxBytes, maxBytesPerCaller: this.maxBytes / 2 };
    await trimHeaviest(this.database, { table: 'searches', key: 'id' }, limit);
  }

  /** Writes this node's results. If no other change came between, they go into its copy without being read back. */
  private async writeOwn(id: string, changes: Change[]): Promise<void> {
    const last = await this.write(id, changes, this.leases.node);
    const copy = this.copies.get(id);
    if (copy && last === copy.completeUpTo + changes.length) {
      const stored = changes.map(({ position, result }, index) =>
        this.copies.prepare(copy, {
          position,
          node: null,
          result: { ...result, revision: copy.completeUpTo + index + 1 },
        }),
      );
      this.copies.apply(copy, stored, last);
      this.watchers.wake(nameOf(id), this.copies.has(copy) ? copy.search : undefined);
    } else this.announce(nameOf(id));
    for (const { result } of changes) this.writtenSinceTrim += bytesOf(result);
    this.unmeasured.add(id);
  }

  /** Reads what has changed in the database, where the search has reached at least `revision`. */
  private async catchUp(copy: Copy, revision: number): Promise<void> {
    const { id } = copy.search;
    const changed: StoredResult[] = [];
    await readChangedRows(this.database, id, copy.completeUpTo, (row) => {
      changed.push(
        this.copies.prepare(copy, { position: row.position, node: row.node, result: toResult(row) }),
      );
    });
    this.copies.apply(copy, changed, revision);
    this.watchers.wake(nameOf(id));
  }

  /** Fails the results that dead nodes were fetching. Returns true if there were any. */
  private async failOrphans({ search, nodes }: Copy): Promise<boolean> {
    const others = new Set(nodes.values());
    others.delete(this.leases.node);
    const live = others.size > 0 ? await this.leases.liveNodes() : others;
    const dead = [...others].filter((node) => !live.has(node));

    for (const node of dead) {
      const orphans = [...search.results.entries()].filter(([position]) => nodes.get(position) === node);
      await this.write(
        search.id,
        orphans.map(([position, result]) => ({
          position,
          result: withNodeLost(result),
          storedPages: result.pages.length,
        })),
        node,
      );
    }
    return dead.length > 0;
  }

  private write(id: string, changes: Change[], holder: string): Promise<number | undefined> {
    const notify = this.notifications.notify('search', nameOf(id));
    return this.database
      .transaction()
      .execute((transaction) => updateRows(transaction, id, changes, holder, notify));
  }

  private reserveRevision(
    transaction: Database,
    id: string,
  ): Promise<{ revision: number; stops: number } | undefined> {
    const query = transaction.updateTable('searches').set((eb) => ({ revision: eb('revision', '+', 1) }));
    return query.where('id', '=', id).returning(['revision', 'stops']).executeTakeFirst();
  }
}
