import { setMaxListeners } from 'node:events';
import type { Resource } from '../catalogue/model.js';
import type { Config } from '../config/schema.js';
import { fingerprint } from '../crypto/secrets.js';
import { DatabaseUnavailableError } from '../database/errors.js';
import { UpstreamError } from '../errors.js';
import type { TimeSlicer } from '../fairness/time-slicer.js';
import { AccessEndedError } from '../identity/confirmation.js';
import type { Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { encode, encodeValue, searchParameters, urlWith } from '../sru/requests.js';
import type { TokenDecision } from '../tokens/decide-token.js';
import { memoryIsFull, type SearchBudget } from './budget.js';
import type { Load } from './capacity.js';
import type { Fetcher } from './fetching/fetcher.js';
import type { Job } from './fetching/page.js';
import type { RequestGroup } from './fetching/request-queue.js';
import type { Result, Search } from './model.js';
import { withFailure, withoutPermission, withPage } from './outcome.js';
import type { SearchStore } from './store/store.js';
import type { UsageLog } from './usage-log.js';

/** One result to fetch a page for. */
export interface Task {
  position: number;
  result: Result;
  resource: Resource;
  access: TokenDecision;
}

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
  /** One controller per endpoint, because adding a listener to a signal takes longer the more listeners it has. */
  private readonly controllers = new Map<string, AbortController>();
  private readonly audited = new Set<string>();
  /** The endpoints that learn the userID from this search. */
  private readonly endpointsGivenUserID: Set<string>;
  private readonly encodedQuery: string;
  private readonly queryHash: string;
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
    this.endpointsGivenUserID = new Set(endpointsGivenUserID);
    this.encodedQuery = encodeValue(search.request.sentQuery);
    this.queryHash = fingerprint(this.encodedQuery);
    for (const { position, result } of tasks) budget.record(position, result);
    void this.start(tasks);
  }

  get load(): Load {
    const { identity, search, encodedQuery, pending } = this;
    return {
      identity,
      sentQuery: search.request.sentQuery,
      queryBytes: encodedQuery.length,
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
    for (const controller of this.controllers.values()) controller.abort();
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
    for (const [url, controller] of this.controllers) if (!inUse.has(url)) controller.abort();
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
    let { result } = task;
    try {
      const { job, requestUrl, queryAt } = this.jobFor(task);
      result = { ...result, requestUrl, queryAt };
      const page = await this.parts.fetcher.fetch(job);
      if (!this.pending.has(task)) return;
      if (page.inEndpointSession && this.identity.user) result.personal = true;
      const grown = withPage(result, page, this.size, access);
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

  private jobFor({ resource, result, access }: Task): { job: Job; requestUrl: string; queryAt: number } {
    const { queryType, via } = this.search.request;
    const { endpoint } = resource;
    const description = endpoint.scan?.description ?? { sruVersion: '2.0', fcsVersion: 2 };
    const page = { query: '', queryType, start: result.next, size: this.size };
    const withoutQuery = encode(searchParameters(description, resource, page));
    const queryOffset = withoutQuery.indexOf('query=') + 'query='.length;
    const requestUrl = urlWith(endpoint.url, withoutQuery);
    const job: Job = {
      resource,
      parameters: () =>
        withoutQuery.slice(0, queryOffset) + this.encodedQuery + withoutQuery.slice(queryOffset),
      key: this.queryHash + requestUrl,
      size: this.size,
      caller: this.identity.caller,
      group: this.groupFor(endpoint.url),
      token: access.token,
      confirm: this.identity.confirm,
      onToken: this.audit,
      sessionKey: this.sessionKeyFor(endpoint.url, access),
      via,
    };
    return { job, requestUrl, queryAt: requestUrl.length - withoutQuery.length + queryOffset };
  }

  private groupFor(url: string): RequestGroup {
    let controller = this.controllers.get(url);
    if (!controller) {
      this.controllers.set(url, (controller = new AbortController()));
      setMaxListeners(0, controller.signal);
    }
    return controller;
  }

  /**
   * The key under which the endpoint's session value is stored. That value must not let the endpoint link a userID to
   * requests that carry none, so each kind of request has its own key. If this search sends the endpoint the userID,
   * its other requests there use no session value, because the same query at the same time would reveal the link.
   */
  private sessionKeyFor(url: string, { token }: TokenDecision): string | undefined {
    const { user } = this.identity;
    if (!user || (!token?.subject && this.endpointsGivenUserID.has(url))) return undefined;
    return `${user.account} ${token?.subject ? 'named' : token ? 'unnamed' : 'open'} ${url}`;
  }

  private readonly audit = ({ resource: { endpoint } }: Job, kid: string): void => {
    if (this.audited.has(endpoint.url)) return;
    this.audited.add(endpoint.url);
    const { user, credential } = this.identity;
    const userID = this.endpointsGivenUserID.has(endpoint.url) ? user?.userID : undefined;
    const line = {
      audit: 'endpoint-token',
      search: this.search.id,
      endpoint: endpoint.url,
      account: user?.account,
      userID,
      credential,
      kid,
    };
    this.log.info(line, 'endpoint token sent');
  };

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
