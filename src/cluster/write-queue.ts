import { setImmediate } from 'node:timers/promises';
import { FairQueue } from '../fairness/fair-queue.js';
import type { Change } from './result-rows.js';

/** The changes of one search that are not written yet. */
interface Backlog {
  changes: Map<number, Change>;
  /** The positions that this node is fetching, each with the number of hit arrays that its row has. */
  running: Map<number, number>;
  writtenAt: number;
  timer?: NodeJS.Timeout;
  writing?: Promise<void>;
  hasFailed?: boolean;
}

/** A search's first and last results are written at once. Those between them are collected for this long. */
const BATCH_MS = 100;
/** The database connections that each of the two queues may use. The others are left for requests. */
const CONNECTIONS_PER_QUEUE = 2;

/** Writes each search's results in batches, one batch at a time. */
export class WriteQueue {
  private readonly backlogs = new Map<string, Backlog>();
  /** A search's last batch has a queue of its own, so that a small search does not wait for large ones. */
  private readonly queues = {
    last: new FairQueue(CONNECTIONS_PER_QUEUE),
    other: new FairQueue(CONNECTIONS_PER_QUEUE),
  };

  constructor(private readonly write: (id: string, changes: Change[]) => Promise<void>) {}

  /** Notes that this node has begun to fetch a result, whose row has `storedPages` hit arrays. */
  expect(id: string, position: number, storedPages: number): void {
    this.backlogOf(id).running.set(position, storedPages);
  }

  add(id: string, change: Omit<Change, 'storedPages'>): void {
    const backlog = this.backlogOf(id);
    const { position, isEmptied } = change;
    backlog.changes.set(position, {
      ...change,
      storedPages: isEmptied ? 0 : (backlog.running.get(position) ?? 0),
    });
    backlog.running.delete(position);
    this.schedule(id, backlog);
  }

  /** Writes all of a search's changes now. */
  async flush(id: string): Promise<void> {
    const backlog = this.backlogs.get(id);
    await backlog?.writing;
    if (backlog?.changes.size) await this.writeBatch(id, backlog);
  }

  /** Waits for the last batches of searches, and tries failed ones again. Call it several times a second. */
  async maintain(): Promise<void> {
    for (const [id, { hasFailed, running }] of [...this.backlogs])
      if (hasFailed || running.size === 0) await this.flush(id);
  }

  private backlogOf(id: string): Backlog {
    let backlog = this.backlogs.get(id);
    if (!backlog)
      this.backlogs.set(id, (backlog = { changes: new Map(), running: new Map(), writtenAt: -Infinity }));
    return backlog;
  }

  private schedule(id: string, backlog: Backlog): void {
    if (backlog.writing || backlog.hasFailed || backlog.changes.size === 0) return;
    const waitMs = backlog.running.size === 0 ? 0 : backlog.writtenAt + BATCH_MS - performance.now();
    // After a failure `maintain` tries again, and reports it.
    const write = (): void => void this.writeBatch(id, backlog).catch(() => undefined);
    if (waitMs <= 0) write();
    else backlog.timer ??= setTimeout(write, waitMs).unref();
  }

  private writeBatch(id: string, backlog: Backlog): Promise<void> {
    const { changes, running } = backlog;
    clearTimeout(backlog.timer);
    backlog.timer = undefined;
    return (backlog.writing ??= (async () => {
      try {
        // Results that arrive together are written together.
        await setImmediate();
        await this.queues[running.size === 0 ? 'last' : 'other'].run(id, async () => {
          const batch = [...changes.values()];
          await this.write(id, batch);
          backlog.hasFailed = false;
          for (const change of batch)
            if (changes.get(change.position) === change) changes.delete(change.position);
        });
      } catch (error) {
        backlog.hasFailed = true;
        throw error;
      } finally {
        backlog.writing = undefined;
        backlog.writtenAt = performance.now();
      }
      if (changes.size === 0 && running.size === 0) this.backlogs.delete(id);
      else this.schedule(id, backlog);
    })());
  }
}
