import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Leases } from '../../database/leases.js';
import type { Clock, Database, Tables } from '../../database/tables.js';
import { summaryOf } from '../../http/failure.js';
import { bytesOfAll, type Result, type Search, type SearchRequest } from '../model.js';
import type { SearchStore } from './store.js';

type Row = Tables['search_results'];
type Changes = Map<number, Result>;

const POLL_MS = 100;
const ROWS_PER_STATEMENT = 1000;

function toRow(
  search_id: string,
  position: number,
  { pages, revision, ...state }: Result,
  node: string,
): Row {
  // JSON holds no line break of its own.
  const hits = pages.join('\n');
  return {
    search_id,
    position,
    revision,
    node: state.state === 'running' ? node : null,
    state: JSON.stringify(state),
    hits,
  };
}

function toResult({ state, revision, hits }: Row): Result {
  const pages = hits ? hits.split('\n').map((page) => Buffer.from(page)) : [];
  return { ...(JSON.parse(state) as Result), revision, pages };
}

function lost(result: Result): Result {
  return { ...result, state: 'done', failure: { code: 'node-lost', message: summaryOf('node-lost') } };
}

/**
 * Keeps searches in PostgreSQL. Every node, the fetching one too, shows only what the database has,
 * so all agree on each revision.
 */
export class SharedStore implements SearchStore {
  /** What was read before, with the node behind each running result. */
  private readonly copies: LRUCache<string, { search: Search; nodes: Map<number, string> }>;
  private readonly unwritten = new Map<string, Changes>();
  /** How often each search that runs here had been stopped when it began to. */
  private readonly stopsSeen = new Map<string, number>();
  private writing: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly leases: Leases,
    maxBytes: number,
    private readonly keepMs: number,
    private readonly now: Clock,
  ) {
    this.copies = new LRUCache({
      maxSize: Math.ceil(maxBytes),
      sizeCalculation: ({ search }) => bytesOfAll(search.results) + 1,
    });
  }

  async add({ id, request, results }: Search): Promise<void> {
    await this.leases.heartbeat();
    await this.database.transaction().execute(async (transaction) => {
      const row = {
        id,
        request: JSON.stringify(request),
        revision: 0,
        stops: 0,
        expires_at: this.now() + this.keepMs,
      };
      await transaction.insertInto('searches').values(row).execute();
      await this.upsert(
        transaction,
        results.map((result, position) => toRow(id, position, result, this.leases.node)),
        null,
      );
    });
    this.stopsSeen.set(id, 0);
  }

  async get(id: string): Promise<Search | undefined> {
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
        .execute();
    }
    const request = JSON.parse(head.request) as SearchRequest;
    const copy = this.copies.get(id) ?? {
      search: { id, request, results: [], revision: -1 },
      nodes: new Map<number, string>(),
    };
    if (head.revision > copy.search.revision) await this.catchUp(copy.search, copy.nodes);
    if (await this.failOrphans(copy.search, copy.nodes)) await this.catchUp(copy.search, copy.nodes);
    this.copies.set(id, { ...copy });
    return copy.search;
  }

  async claim(search: Search, position: number, running: Result): Promise<boolean> {
    const { id } = search;
    await this.leases.heartbeat();
    const claiming = this.database.transaction().execute(async (transaction) => {
      const head = await this.advance(transaction, id, 1);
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
      // The commit may have gone through unheard, and then nobody would ever end this result.
      this.put(search, position, lost(running));
      throw error;
    });
    if (claimed) this.stopsSeen.set(id, claimed.stops);
    return claimed !== undefined;
  }

  put({ id }: Search, position: number, result: Result): void {
    this.unwritten.set(id, (this.unwritten.get(id) ?? new Map<number, Result>()).set(position, result));
    // After a failure `maintain` tries again, and reports it.
    this.flush().catch(() => undefined);
  }

  makeRoom(): boolean {
    return true;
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
    if (running.length === 0) return [];
    const heads = await this.database
      .selectFrom('searches')
      .select(['id', 'stops'])
      .where('id', 'in', running)
      .execute();
    return heads.filter(({ id, stops }) => stops > (this.stopsSeen.get(id) ?? 0)).map(({ id }) => id);
  }

  /** One writer at a time, so that what arrives meanwhile goes into one batch. */
  private flush(): Promise<void> {
    return (this.writing ??= (async () => {
      await sleep(0);
      try {
        for (const [id, changes] of this.unwritten) {
          const batch = new Map(changes);
          await this.write(id, batch, this.leases.node);
          for (const [position, result] of batch)
            if (changes.get(position) === result) changes.delete(position);
          this.unwritten.delete(id);
          if (changes.size > 0) this.unwritten.set(id, changes);
        }
      } finally {
        this.writing = undefined;
      }
    })());
  }

  private async catchUp(search: Search, nodes: Map<number, string>): Promise<void> {
    const query = this.database.selectFrom('search_results').selectAll().where('search_id', '=', search.id);
    for (const row of await query.where('revision', '>', search.revision).orderBy('position').execute()) {
      if (row.revision <= (search.results[row.position]?.revision ?? -1)) continue;
      search.results[row.position] = toResult(row);
      search.revision = Math.max(search.revision, row.revision);
      if (row.node) nodes.set(row.position, row.node);
      else nodes.delete(row.position);
    }
  }

  /** Ends the results of nodes that have died. True if there were any. */
  private async failOrphans(search: Search, nodes: Map<number, string>): Promise<boolean> {
    const others = new Set(nodes.values());
    others.delete(this.leases.node);
    const living = others.size > 0 ? await this.leases.livingNodes() : others;
    const dead = [...others].filter((node) => !living.has(node));

    for (const node of dead) {
      const orphans = [...search.results.entries()].filter(([position]) => nodes.get(position) === node);
      await this.write(
        search.id,
        new Map(orphans.map(([position, result]) => [position, lost(result)])),
        node,
      );
    }
    return dead.length > 0;
  }

  /** Replaces those of the results that `holder` is still fetching. */
  private async write(id: string, changes: Changes, holder: string): Promise<void> {
    if (changes.size === 0) return;
    await this.database.transaction().execute(async (transaction) => {
      const head = await this.advance(transaction, id, changes.size);
      if (!head) return;
      const rows = [...changes].map(([position, result], index) =>
        toRow(id, position, { ...result, revision: head.revision - index }, holder),
      );
      await this.upsert(transaction, rows, holder);
    });
  }

  /** Reserves revisions. The row's lock makes them appear in order. */
  private advance(
    transaction: Database,
    id: string,
    count: number,
  ): Promise<{ revision: number; stops: number } | undefined> {
    const query = transaction.updateTable('searches').set((eb) => ({ revision: eb('revision', '+', count) }));
    return query.where('id', '=', id).returning(['revision', 'stops']).executeTakeFirst();
  }

  private async upsert(transaction: Database, rows: Row[], holder: string | null): Promise<void> {
    for (let start = 0; start < rows.length; start += ROWS_PER_STATEMENT) {
      await transaction
        .insertInto('search_results')
        .values(rows.slice(start, start + ROWS_PER_STATEMENT))
        .onConflict((conflict) =>
          conflict
            .columns(['search_id', 'position'])
            .doUpdateSet((eb) => ({
              revision: eb.ref('excluded.revision'),
              node: eb.ref('excluded.node'),
              state: eb.ref('excluded.state'),
              hits: eb.ref('excluded.hits'),
            }))
            .where('search_results.node', '=', holder),
        )
        .execute();
    }
  }
}
