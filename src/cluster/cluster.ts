import type { Catalogue } from '../catalogue/catalogue.js';
import { isPostgresUrl, type Config } from '../config/schema.js';
import type { DocumentStorage } from '../database/documents.js';
import type { Locks } from '../database/locks.js';
import type { Slots } from '../fairness/fair-queue.js';
import type { RateWindow } from '../fairness/rate-limit.js';
import { Statistics } from '../health/statistics.js';
import type { Log } from '../log/log.js';
import { MemoryStore } from '../search/store/memory-store.js';
import type { SearchStore } from '../search/store/store.js';
import { MEGABYTE, MINUTE_MS } from '../units.js';
import { Leases } from './leases.js';
import { Notifications } from './notifications.js';
import { countUse } from './rate-counts.js';
import { SharedSlots } from './shared-slots.js';
import { SharedStatistics } from './shared-statistics.js';
import { SharedStore } from './shared-store.js';

/** All that differs between one node on SQLite and any number of nodes on PostgreSQL. */
export interface Cluster {
  store: SearchStore;
  statistics: Statistics;
  slotsOf: (url: string, slots: number, onRaise: () => void) => Slots;
  isScanner: () => Promise<boolean>;
  /** How long a node may work with its copy of the licences. */
  licenceLagMs: number;
  /** Background work, each with the time between its turns. */
  jobs: [ms: number, name: string, work: () => Promise<unknown>][];
  // One node has none of the following.
  countUse?: (kind: string, caller: string) => Promise<RateWindow>;
  notifications?: Notifications;
  /** Hands over to the other nodes, once `lastWrites` are done. */
  leave?: (lastWrites: Promise<unknown>) => Promise<void>;
}

export function joinCluster(
  config: Config,
  storage: DocumentStorage,
  locks: Locks,
  catalogue: Catalogue,
  log: Log,
): Cluster {
  const { database, now } = storage;
  const bounds = [
    config.limits.keptSearchMegabytes * MEGABYTE,
    config.search.keepMinutes * MINUTE_MS,
  ] as const;
  if (!isPostgresUrl(config.database)) {
    return {
      store: new MemoryStore(...bounds, now),
      statistics: new Statistics(now),
      slotsOf(_url, limit) {
        const slots = { limit, resize: (size: number) => void (slots.limit = size) };
        return slots;
      },
      isScanner: () => Promise.resolve(true),
      licenceLagMs: 0,
      jobs: [],
    };
  }
  const leases = new Leases(database);
  const notifications = new Notifications(config.database, database, leases.node, log);
  const slots = new SharedSlots(database, locks, leases, notifications);
  const statistics = new Statistics(now, leases.node);
  const sharedStatistics = new SharedStatistics(database, statistics);
  return {
    store: new SharedStore(storage, leases, notifications, ...bounds),
    statistics,
    slotsOf: (...endpoint) => slots.slotsOf(...endpoint),
    isScanner: () => catalogue.load().then(() => leases.acquire('scanner')),
    licenceLagMs: 1000,
    jobs: [
      [1000, 'heartbeat', () => leases.heartbeat()],
      [5000, 'notifications', () => notifications.check()],
      [100, 'slots', () => slots.maintain()],
      [1000, 'statistics', () => sharedStatistics.synchronise()],
    ],
    countUse: (kind, caller) => countUse(storage, kind, caller),
    notifications,
    async leave(lastWrites) {
      notifications.close();
      await Promise.allSettled([lastWrites, sharedStatistics.write()]);
      await leases.releaseAll();
    },
  };
}
