import type { Config } from './config/schema.js';
import type { Leases } from './database/leases.js';
import type { Locks } from './database/locks.js';
import { Notifications } from './database/notifications.js';
import type { Database } from './database/tables.js';
import type { Log } from './log/log.js';
import { SharedSlots } from './search/fetching/shared-slots.js';
import { SharedStatistics } from './search/statistics/shared-statistics.js';
import type { Statistics } from './search/statistics/statistics.js';

/** The parts through which nodes on one PostgreSQL database act as one. */
export interface Cluster {
  notifications: Notifications;
  slots: SharedSlots;
  statistics: SharedStatistics;
}

export function buildCluster(parts: {
  config: Config;
  database: Database;
  locks: Locks;
  leases: Leases;
  statistics: Statistics;
  log: Log;
}): Cluster {
  const { config, database, locks, leases, statistics, log } = parts;
  const notifications = new Notifications(config.database, database, leases.node, log);
  return {
    notifications,
    slots: new SharedSlots(database, locks, leases, notifications),
    statistics: new SharedStatistics(database, statistics),
  };
}
