import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import { NOW, type Leases } from './leases.js';
import type { Locks } from '../database/locks.js';
import type { Notifications } from './notifications.js';
import type { Database } from '../database/tables.js';
import type { Slots } from '../fairness/fair-queue.js';
import { nextClaim, type Claim } from './slot-shares.js';

type Claims = Record<string, Claim>;

/** One endpoint's slots on this node. */
interface Share extends Slots {
  slots: number;
  limit: number;
  claim: Claim;
  active: number;
  demand: number;
  usedAt: number;
  /** When it last went from no slot to some. */
  turnBeganAt: number;
  onRaise(): void;
}

/** Unused slots are kept this long, unless another node asks for them. */
const KEEP_MS = 5000;
const TURN_MS = 250;
const BETWEEN_EXCHANGES_MS = 10;
/** How often the other nodes' claims are read, even if no notification has come. */
const READ_EVERY_MS = 1000;

const isSame = (a: Claim, b: Claim): boolean => a.held === b.held && a.wanted === b.wanted;

/**
 * Divides each endpoint's `maxConcurrentRequests` among the nodes that have requests for it. A node takes all free
 * slots, and gives some up when another asks. One transaction covers all endpoints, and none is needed while the
 * division stays as it is.
 */
export class SharedSlots {
  /** By endpoint URL. Only those that this node holds slots of, or has requests for. */
  private readonly inUse = new Map<string, Share>();
  private others: Claims[] = [];
  private readAt = -Infinity;
  private hasNews = false;
  /** Whether the database may hold other claims of ours than we think. */
  private isInDoubt = false;
  private nodeCount = 1;
  private exchanging: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly locks: Locks,
    private readonly leases: Leases,
    private readonly notifications: Notifications,
  ) {
    notifications.on('slots', () => {
      this.hasNews = true;
      this.exchangeSoon();
    });
  }

  /** `onRaise` is called when the limit has risen. */
  slotsOf(url: string, slots: number, onRaise: () => void): Slots {
    const share: Share = {
      ...{ slots, onRaise, limit: 0, claim: { held: 0 }, active: 0, demand: 0, usedAt: 0, turnBeganAt: 0 },
      resize: (size) => void (share.slots = size),
      report: (active, demand) => {
        if (demand > 0 || share.demand > 0) share.usedAt = performance.now();
        Object.assign(share, { active, demand });
        if (demand > 0) this.inUse.set(url, share);
        const hasAll = share.limit === share.slots && share.claim.held === share.slots;
        if (!hasAll && !this.isInDoubt && this.inUse.has(url) && this.isOutdated(url, share))
          this.exchangeSoon();
      },
    };
    return share;
  }

  /** Makes up for lost notifications, and gives up unused slots. Call it several times a second. */
  maintain(): Promise<void> {
    this.hasNews ||= !this.notifications.arrive || performance.now() - this.readAt > READ_EVERY_MS;
    return this.exchangeWhileNeeded();
  }

  private exchangeSoon(): void {
    // After a failure `maintain` tries again, and reports it.
    if (!this.exchanging) this.exchangeWhileNeeded().catch(() => undefined);
  }

  private exchangeWhileNeeded(): Promise<void> {
    return (this.exchanging ??= (async () => {
      try {
        // The requests of one search are all queued by then.
        await setImmediate();
        while (this.inUse.size > 0) {
          if (this.isInDoubt || [...this.inUse].some(([url, share]) => this.isOutdated(url, share))) {
            await this.exchange();
            await sleep(BETWEEN_EXCHANGES_MS);
          } else if (this.hasNews) await this.readOthers(this.database);
          else return;
        }
      } catch (error) {
        this.carryOnAlone();
        throw error;
      } finally {
        this.exchanging = undefined;
      }
    })());
  }

  private next(
    url: string,
    { slots, claim, active, demand, usedAt, turnBeganAt }: Share,
  ): { claim: Claim; limit: number } {
    const time = performance.now();
    if (demand === 0 && time - usedAt > KEEP_MS) return { claim: { held: 0 }, limit: 0 };
    const others = this.others.flatMap((claims) => claims[url] ?? []);
    return nextClaim(slots, claim, others, { active, demand, keepsOne: time - turnBeganAt < TURN_MS });
  }

  private isOutdated(url: string, share: Share): boolean {
    const { claim, limit } = this.next(url, share);
    return limit !== share.limit || !isSame(claim, share.claim) || (claim.held === 0 && share.demand === 0);
  }

  /** Reads the claims of the nodes that are alive. */
  private async readOthers(database: Database): Promise<void> {
    this.hasNews = false;
    this.readAt = performance.now();
    const alive = database.selectFrom('leases').where('expires_at', '>', NOW).where('name', 'like', 'node:%');
    const rows = await alive
      .leftJoin('node_slots', 'node', 'holder')
      .select('claims')
      .where('holder', '!=', this.leases.node)
      .execute();
    this.others = rows.map(({ claims }) => JSON.parse(claims ?? '{}') as Claims);
    this.nodeCount = rows.length + 1;
  }

  /** A limit is lowered before the others can learn of it, and raised only after they can. */
  private async exchange(): Promise<void> {
    await this.leases.requireHeartbeat();
    const plans = await this.locks.transaction('slots', async (transaction) => {
      await this.readOthers(transaction);
      const plans = [...this.inUse].map(([url, share]) => ({ url, share, ...this.next(url, share) }));
      for (const { share, limit } of plans) share.limit = Math.min(share.limit, limit);
      const stated = plans.filter(({ claim }) => claim.held > 0 || claim.wanted);
      const claims = JSON.stringify(Object.fromEntries(stated.map(({ url, claim }) => [url, claim])));
      await sql`insert into node_slots values (${this.leases.node}, ${claims})
        on conflict (node) do update set claims = excluded.claims returning ${this.notifications.notify('slots')}`.execute(
        transaction,
      );
      return plans;
    });
    this.isInDoubt = false;
    for (const { url, share, claim, limit } of plans) {
      if (share.claim.held === 0 && claim.held > 0) share.turnBeganAt = performance.now();
      const hasRisen = limit > share.limit;
      Object.assign(share, { claim, limit });
      if (claim.held === 0 && share.demand === 0) this.inUse.delete(url);
      if (hasRisen) share.onRaise();
    }
  }

  /** While the database is away, waiting requests get an even share, so that running searches still end. */
  private carryOnAlone(): void {
    this.isInDoubt = true;
    for (const share of this.inUse.values()) {
      share.limit = Math.max(1, Math.floor(share.slots / this.nodeCount));
      share.claim = { held: Math.max(share.limit, share.active) };
      share.onRaise();
    }
  }
}
