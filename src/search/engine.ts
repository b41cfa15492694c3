import { randomUUID } from 'node:crypto';
import type { Clock } from '../clock.js';
import { HttpError, retryAfter, UpstreamError } from '../errors.js';
import type { RateLimit } from '../fairness/rate-limit.js';
import type { Statistics } from '../health/statistics.js';
import type { Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { requireCapacity } from './capacity.js';
import { downloadPages, PAGES_AT_ONCE, type DownloadedPage } from './download.js';
import { plan, type NewSearch, type Task } from './plan.js';
import { Run, type NewRun, type RunParts } from './run.js';

/**
 * Admits all fetching, and knows what is running on this node. It has two consumers: `Keeper` keeps the hits for
 * their owner, and `downloadPages` streams them.
 */
export class Engine {
  readonly runs = new Set<Run>();
  draining = false;
  private readonly unread = { bytes: 0 };

  constructor(
    private readonly parts: RunParts & { statistics: Statistics; countSearch: RateLimit; now: Clock },
  ) {}

  /** Plans and admits a new search. Rejects with an `HttpError` if it is refused. */
  async start(
    identity: Identity,
    search: NewSearch,
    log: Log,
    options?: Pick<NewRun, 'pagesAtOnce' | 'isThorough'>,
  ): Promise<{ run: Run; tasks: Task[] }> {
    const { config, statistics, usageLog, countSearch, now } = this.parts;
    // If this fails, so does each request that would have had a token.
    if (identity.user) await this.parts.enforcer.current(identity).catch(() => undefined);
    const { request, tasks } = plan(config, identity, search, now());
    const run = await this.admit(
      identity,
      { id: randomUUID(), request, tasks, ...options },
      log,
      countSearch,
    );
    statistics.search();
    usageLog?.search(run.id, request, tasks.length);
    return { run, tasks };
  }

  /** Nothing is sent until `pages` is read. The download runs until `closed` aborts, or until `run.stopped` does. */
  async download(
    identity: Identity,
    search: NewSearch,
    limit: number,
    log: Log,
    closed: AbortSignal,
  ): Promise<{ run: Run; pages: AsyncGenerator<DownloadedPage, void> }> {
    const { run, tasks } = await this.start(identity, search, log, {
      pagesAtOnce: PAGES_AT_ONCE,
      isThorough: true,
    });
    const end = (): void => (run.stop(), run.end());
    if (closed.aborted) end();
    closed.addEventListener('abort', end);
    return { run, pages: downloadPages(run, tasks, limit, this.unread) };
  }

  /** Registers a run until its consumer ends it. Rejects if there is no capacity, or if `count` does. */
  async admit(identity: Identity, newRun: NewRun, log: Log, count?: RateLimit): Promise<Run> {
    if (this.draining)
      throw new HttpError(503, 'shutting_down', 'This node is shutting down. Try again.', retryAfter(1));
    const run = new Run(this.parts, identity, newRun, log);
    const displaced = requireCapacity(this.parts.config.limits, [...this.runs], run);
    this.runs.add(run);
    void run.ended.then(() => this.runs.delete(run));
    await count?.(identity.caller).catch((error: unknown) => {
      run.end();
      throw error;
    });
    for (const other of displaced)
      other.stop(new UpstreamError('limit', 'the queue was full, and your searches held the most of it'));
    return run;
  }

  /** Stops fetching in the name of users whose credential has ended. Call it several times a second. */
  checkCredentials(): void {
    for (const run of this.runs) void run.checkCredential();
  }

  /** Refuses new runs, and gives the running ones `ms` to finish before it stops them. */
  async drain(ms: number): Promise<void> {
    this.draining = true;
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise((resolve) => (timer = setTimeout(resolve, ms)));
    await Promise.race([Promise.all([...this.runs].map(({ ended }) => ended)), deadline]);
    clearTimeout(timer);
    for (const run of this.runs) run.stop(new UpstreamError('node-lost'));
  }

  /** How many requests are queued or in flight. */
  pending(): number {
    return [...this.runs].reduce((sum, run) => sum + run.pending.size, 0);
  }
}
