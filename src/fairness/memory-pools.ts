import { MEGABYTE } from '../units.js';

/**
 * The memory that callers and other servers can make one node hold, in bytes. The pools add up to 280 MB. The catalogue
 * and the federation's metadata come on top, as does what a kept search knows of each resource besides its hits.
 */
export const MEMORY_POOLS = {
  /** Request bodies and replies that are under way. Past it, stalled clients are dropped. */
  openRequests: 96 * MEGABYTE,
  /** The hits of kept searches. Further ones go to temporary files, up to `limits.keptSearchMegabytes`. */
  keptHits: 24 * MEGABYTE,
  /** Pages that wait for a download's client. Past it, each download fetches one page at a time. */
  unreadDownloads: 32 * MEGABYTE,
  /** Small replies that wait to be parsed. Past it, their requests keep their slots until they are. */
  unparsedReplies: 4 * MEGABYTE,
  /** Pages of open resources, for identical requests. */
  pageCache: 16 * MEGABYTE,
  /** The endpoints' own `authenticationToken` values. */
  sessionValues: 20 * MEGABYTE,
  /** Identity providers from a Metadata Query service, for each such service. */
  queriedProviders: 64 * MEGABYTE,
  sqliteStatements: 16 * MEGABYTE,
  /** Log lines that nothing has read yet. Past it, lines are lost. */
  unreadLog: 8 * MEGABYTE,
};
