import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../../clock.js';
import type { DocumentStorage } from '../../database/documents.js';
import { ignoreUnavailable } from '../../database/errors.js';
import type { Leases } from '../../database/leases.js';
import type { Database } from '../../database/tables.js';
import { trimHeaviest } from '../../database/trim.js';
import { summaryOf } from '../../errors.js';
import { FairCache } from '../../fairness/fair-cache.js';
import { bytesOf, bytesOfSearch, type Result, type Search, type SearchRequest } from '../model.js';
import { Overflow } from './overflow.js';
import { measureSearches, readChangedRows, toResult, toRow, upsertRows, type Row } from './result-rows.js';
import type { SearchStore } from './store.js';

type Changes = Map<number, Result>;

/** A search as this node last read it, and which node is fetching each running result. */
interface Copy {
  search: Search;
  nodes: Map<number, string>;
}

const POLL_MS = 100;
const CHECK_COPIES_MS = 10_000;
/** The store is measured and trimmed each time this fraction of its limit has been written. */
const TRIM_STEP = 1 / 16;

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
  private readonly copies: FairCache<string, Copy>;
  private readonly overflow = new Overflow();
  /** For each search, the read that is under way and the one that waits for it. */
  private readonly reads = new Map<
    string,
    { running: Promise<unknown>; next?: Promise<Search | undefined> }
  >();
  private readonly unwritten = new Map<string, Changes>();
  private readonly emptied = new WeakSet<Result>();
  /**
   * For each search that runs here, the value of `searches.stops` when it started. A higher value means that it must
   * stop.
   */
  private readonly stopsSeen = new Map<string, number>();
  private readonly unmeasured = new Set<string>();
  private writtenSinceTrim = 0;
  private copiesCheckedAt = 0;
  private writing: Promise<void> | undefined;

  constructor(
    private readonly storage: DocumentStorage,
    private readonly leases: Leases,
    private readonly maxBytes: number,
    private readonly keepMs: number,
  ) {
    ({ database: this.database, now: this.now } = storage);
    this.copies = new FairCache({
      maxSize: maxBytes,
      isInUse: ({ search }) => this.reads.has(search.id),
      onEvict: ({ search }) => this.overflow.release(search),
    });
  }

  async add(search: Search, caller: string): Promise<boolean> {
    const { id, request, results } = search;
    const bytes = bytesOfSearch(search);
    if (bytes > this.maxBytes / 2) return false;
    await this.leases.heartbeat();
    await this.database.transaction().execute(async (transaction) => {
      const row = {
        id,
        request: JSON.stringify(request),
        revision: 0,
        stops: 0,
        owner: request.owner ?? null,
        expires_at: this.now() + this.keepMs,
        caller: this.storage.pseudonymOf(caller),
        bytes,
      };
      await transaction.insertInto('searches').values(row).execute();
      const rows = results.map((result, position) => toRow(id, position, result, this.leases.node));
      await upsertRows(transaction, rows, null);
    });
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
    await this.leases.heartbeat();
    const claiming = this.database.transaction().execute(async (transaction) => {
      const head = await this.reserveRevisions(transaction, id, 1);
      if (!head) return undefined;
      const { node, state } = toRow(id, position, { ...running, pages: [] }, this.leases.node);
      const { numUpdatedRows } = await transaction
        .updateTable('search_results')
        .set({ node, state, revision: head.revision })
        .where((eb) => eb.and({ search_id: id, position, revision: running.revision }))
        .executeTakeFirst();
      return numUpdatedRows > 0n ? head : undefined;
    });
    const claimed = await claiming.catch((error: unknown) => {
      // The commit may have succeeded despite the error. The result would then stay running for ever, so fail it.
      this.put(search, position, withNodeLost(running));
      throw error;
    });
    if (claimed) this.stopsSeen.set(id, claimed.stops);
    return claimed !== undefined;
  }

  put({ id }: Search, position: number, result: Result): Result {
    this.unwritten.set(id, (this.unwritten.get(id) ?? new Map<number, Result>()).set(position, result));
    // After a failure `maintain` tries again, and reports it.
    this.flush().catch(() => undefined);
    return result;
  }

  empty(search: Search, position: number, emptied: Result): void {
    this.emptied.add(emptied);
    this.put(search, position, emptied);
  }

  /** Always true, because `trim` makes room after writing. */
  makeRoom(): boolean {
    return true;
  }

  forget(account: string): void {
    for (const { search } of this.copies.values())
      if (search.request.owner === account) this.dropCopy(search);
  }

  changed(): Promise<void> {
    return sleep(POLL_MS);
  }

  async announceStop({ id }: Search): Promise<void> {
    await this.flush();
    await this.database
      .updateTable('searches')
      .set((eb) => ({ stops: eb('stops', '+', 1) }))
      .where('id', '=', id)
      .execute();
  }

  async maintain(running: string[]): Promise<string[]> {
    for (const id of this.stopsSeen.keys()) if (!running.includes(id)) this.stopsSeen.delete(id);
    await this.flush();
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

  private async read(id: string): Promise<Search | undefined> {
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
    const known = this.copies.get(id);
    const copy: Copy = known ?? {
      search: {
        id,
        request: JSON.parse(head.request) as SearchRequest,
        results: [],
        revision: -1,
        readers: new Set(),
      },
      nodes: new Map(),
    };
    const { revision } = copy.search;
    if (!known) this.copies.set(id, copy, head.caller, 0);
    if (head.revision > revision) await this.catchUp(copy);
    if (await this.failOrphans(copy)) await this.catchUp(copy);
    if (this.copies.peek(id) !== copy) {
      // It was evicted meanwhile, which closed its file.
      this.overflow.release(copy.search);
      return this.read(id);
    }
    if (copy.search.revision > revision) {
      const bytes = bytesOfSearch(copy.search);
      this.copies.delete(id);
      this.copies.makeRoom(head.caller, Math.min(bytes, this.maxBytes / 2));
      this.copies.set(id, copy, head.caller, bytes);
    }
    // A search without results was evicted from the database while it was being read.
    return copy.search.results.length > 0 ? copy.search : undefined;
  }

  private dropCopy(search: Search): void {
    this.copies.delete(search.id);
    this.overflow.release(search);
  }

  /** Drops the copies of searches that have expired, or that another node has deleted. */
  private async dropStaleCopies(): Promise<void> {
    if (performance.now() - this.copiesCheckedAt < CHECK_COPIES_MS) return;
    this.copiesCheckedAt = performance.now();
    const copies = [...this.copies.values()].map(({ search }) => search);
    if (copies.length === 0) return;
    const heads = await this.database
      .selectFrom('searches')
      .select('id')
      .where('expires_at', '>', this.now())
      .execute();
    const kept = new Set(heads.map(({ id }) => id));
    for (const search of copies) if (!kept.has(search.id)) this.dropCopy(search);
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

  /** Writes the pending changes. Only one flush runs at a time, so changes that arrive meanwhile form one batch. */
  private flush(): Promise<void> {
    return (this.writing ??= (async () => {
      await sleep(0);
      try {
        for (const [id, changes] of this.unwritten) {
          const batch = new Map(changes);
          await this.write(id, batch, this.leases.node);
          for (const [position, result] of batch) {
            this.writtenSinceTrim += bytesOf(result);
            if (changes.get(position) === result) changes.delete(position);
          }
          this.unwritten.delete(id);
          if (changes.size > 0) this.unwritten.set(id, changes);
          this.unmeasured.add(id);
          await this.trim();
        }
      } finally {
        this.writing = undefined;
      }
    })());
  }

  /**
   * Updates a copy from the database. All changed rows are applied at once, so that no reader sees a partial update.
   */
  private async catchUp({ search, nodes }: Copy): Promise<void> {
    const changed: [position: number, node: string | null, result: Result][] = [];
    await readChangedRows(this.database, search.id, search.revision, (row) => {
      const result = toResult(row);
      // A result only grows, unless it was emptied. So its first hit arrays are already stored, and are reused.
      const kept = search.results[row.position]?.pages ?? [];
      const known = kept.every(({ length }, index) => length === result.pages[index]?.length) ? kept : [];
      result.pages = [...known, ...result.pages.slice(known.length)];
      changed.push([row.position, row.node, this.overflow.keep(search, result, known.length)]);
    });
    for (const [position, node, result] of changed) {
      search.results[position] = result;
      search.revision = Math.max(search.revision, result.revision);
      if (node) nodes.set(position, node);
      else nodes.delete(position);
    }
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
        new Map(orphans.map(([position, result]) => [position, withNodeLost(result)])),
        node,
      );
    }
    return dead.length > 0;
  }

  /** Replaces those of the results that `holder` is still fetching, and finished ones that were emptied. */
  private async write(id: string, changes: Changes, holder: string): Promise<void> {
    if (changes.size === 0) return;
    const { emptied } = this;
    await this.database.transaction().execute(async (transaction) => {
      const head = await this.reserveRevisions(transaction, id, changes.size);
      if (!head) return;
      let { revision } = head;
      function* rows(wereEmptied: boolean): Generator<Row> {
        for (const [position, result] of changes)
          if (emptied.has(result) === wereEmptied)
            yield toRow(id, position, { ...result, revision: revision-- }, holder);
      }
      await upsertRows(transaction, rows(false), holder);
      await upsertRows(transaction, rows(true), holder, true);
    });
  }

  /** Reserves `count` revision numbers. The lock on the search's row makes them become visible in order. */
  private reserveRevisions(
    transaction: Database,
    id: string,
    count: number,
  ): Promise<{ revision: number; stops: number } | undefined> {
    const query = transaction.updateTable('searches').set((eb) => ({ revision: eb('revision', '+', count) }));
    return query.where('id', '=', id).returning(['revision', 'stops']).executeTakeFirst();
  }
}
