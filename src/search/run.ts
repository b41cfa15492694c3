import type { Config } from '../config/schema.js';
import { DatabaseUnavailableError } from '../database/errors.js';
import { UpstreamError } from '../errors.js';
import type { TimeSlicer } from '../fairness/time-slicer.js';
import { AccessEndedError } from '../identity/confirmation.js';
import type { Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { memoryIsFull, type SearchBudget } from './budget.js';
import type { Load } from './capacity.js';
import type { Fetcher } from './fetching/fetcher.js';
import { JobMaker, roomUnderCap, type Task } from './job-maker.js';
import type { Result, Search } from './model.js';
import { withCapReached, withFailure, withoutPermission, withPage } from './outcome.js';
import type { SearchStore } from './store/store.js';
import type { UsageLog } from './usage-log.js';

export interface RunParts {
  config: Config;
  fetcher: Fetcher;
  store: SearchStore;
  slicer: TimeSlicer;
  usageLog: UsageLog | undefined;
}

/** A search with more tasks than this is queued over several time slices, so that it does not block others. */
const TASKS_PER_SLICE = 500;

/** Fetches the pages for one new search or one "load more", on the node that sends the requests. */
export class Run {
  readonly pending: Set<Task>;
  /** Resolves when no task is pending. */
  readonly finished: Promise<void>;
  private finish = (): void => undefined;
  private readonly jobs: JobMaker;
  private readonly startedAt = performance.now();

  constructor(
    private readonly parts: RunParts,
    readonly search: Search,
    readonly identity: Identity,
    tasks: Task[],
    private readonly size: number,
    private readonly log: Log,
    endpointsGivenUserID: string[],
    /** Shared by all runs of the search on this node. */
    readonly budget: SearchBudget,
  ) {
    this.pending = new Set(tasks);
    this.finished = new Promise((resolve) => (this.finish = resolve));
    this.jobs = new JobMaker(search, identity, log, new Set(endpointsGivenUserID));
    for (const { position, result } of tasks) budget.record(position, result);
    void this.start(tasks);
  }

  get load(): Load {
    const { identity, search, jobs, pending } = this;
    return {
      identity,
      sentQuery: search.request.sentQuery,
      queryBytes: jobs.encodedQuery.length,
      requests: pending.size,
    };
  }

  /** Aborts the requests in flight, and ends every pending result as cancelled or with `failure`. */
  stop(failure?: UpstreamError): void {
    for (const task of this.pending) {
      this.settle(
        task,
        failure ? withFailure(task.result, failure, task.access) : { ...task.result, state: 'cancelled' },
      );
    }
    this.jobs.abort();
  }

  /**
   * If the user's credential has ended, fails the results that are being fetched in their name. Open resources
   * continue.
   */
  async checkCredential(): Promise<void> {
    const error: unknown = await this.identity.confirm().catch((reason: unknown) => reason);
    if (!(error instanceof AccessEndedError)) return;
    const failure = new UpstreamError('access-ended');
    for (const task of this.pending)
      if (task.result.personal) this.settle(task, withFailure(task.result, failure, task.access));
    const inUse = new Set([...this.pending].map(({ resource }) => resource.endpoint.url));
    this.jobs.abort(inUse);
  }

  private async start(tasks: Task[]): Promise<void> {
    for (const [index, task] of tasks.entries()) {
      if (index > 0 && index % TASKS_PER_SLICE === 0) await this.parts.slicer.nextSlice(this.identity.caller);
      if (this.pending.has(task)) void this.fetch(task);
    }
  }

  private async fetch(task: Task): Promise<void> {
    const { access } = task;
    if (access.missingPermissions) return this.settle(task, withoutPermission(task.result, access));
    if (roomUnderCap(task.resource, task.result) <= 0)
      return this.settle(task, withCapReached(task.result, task.resource));
    let { result } = task;
    try {
      const { job, requestUrl, queryAt } = this.jobs.jobFor(task, this.size);
      result = { ...result, requestUrl, queryAt };
      const page = await this.parts.fetcher.fetch(job);
      if (!this.pending.has(task)) return;
      if (page.inEndpointSession && this.identity.user) result.personal = true;
      const grown = withPage(result, page, job.size, access);
      this.admit(task.position, grown);
      this.settle(task, grown);
    } catch (error) {
      if (!this.pending.has(task)) return;
      this.settle(task, withFailure(result, this.failureOf(error), access));
    }
  }

  private failureOf(error: unknown): UpstreamError {
    if (error instanceof UpstreamError) return error;
    if (error instanceof AccessEndedError || error instanceof DatabaseUnavailableError)
      return new UpstreamError('access-ended');
    this.log.error({ err: error, search: this.search.id }, 'result failed');
    return new UpstreamError('internal');
  }

  private admit(position: number, result: Result): void {
    const { store } = this.parts;
    this.budget.makeRoom(position, result, (other, emptied) => store.empty(this.search, other, emptied));
    if (!store.makeRoom(this.search, this.budget.growthBy(position, result).bytes)) throw memoryIsFull();
  }

  private settle(task: Task, result: Result): void {
    this.pending.delete(task);
    this.parts.usageLog?.result(this.search, task.result, result, performance.now() - this.startedAt);
    this.budget.record(task.position, this.parts.store.put(this.search, task.position, result));
    if (this.pending.size === 0) this.finish();
  }
}
