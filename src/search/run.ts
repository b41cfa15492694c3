import { supports, type Resource } from '../catalogue/model.js';
import type { Scanner } from '../catalogue/scanner.js';
import type { Config } from '../config/schema.js';
import { DatabaseUnavailableError } from '../database/errors.js';
import { UpstreamError } from '../errors.js';
import { AccessEndedError } from '../identity/confirmation.js';
import type { Identity } from '../identity/identity.js';
import type { Enforcer } from '../licences/enforcer.js';
import type { Log } from '../log/log.js';
import { totalOf } from '../sru/cursor.js';
import { AUTHENTICATION_ERROR, hasDiagnostic, NOT_AUTHORISED } from '../sru/diagnostics.js';
import { decideToken, isNotSent, type TokenDecision } from '../tokens/decide-token.js';
import type { Load } from './capacity.js';
import type { Fetcher } from './fetching/fetcher.js';
import { mayLackProof, type Page } from './fetching/page.js';
import { RequestBuilder } from './request-builder.js';
import { tokenAudit } from './token-audit.js';
import { underLicence } from './licensed-page.js';
import type { Result, SearchRequest } from './model.js';
import {
  asUnsupported,
  withBudgetSpent,
  withFailure,
  withLimitReached,
  withLoss,
  withoutLoginNotes,
  withoutPermission,
  withPage,
} from './outcome.js';
import { pickHits, sliceHits } from './packed-hits.js';
import { nextPage } from './paging.js';
import { hasPartsFoundTwice, partsToAsk, taskFor, type Asked, type Task } from './plan.js';
import type { UsageLog } from './usage-log.js';

export interface RunParts {
  config: Config;
  fetcher: Fetcher;
  enforcer: Enforcer;
  scanner: Pick<Scanner, 'restrictedSince'>;
  usageLog: UsageLog | undefined;
}

export interface NewRun {
  /** The search's id. */
  id: string;
  request: SearchRequest;
  /** The tasks that it begins with, and all others of the search. */
  tasks: Task[];
  others?: Task[];
  /** For a download, how many pages it fetches at once. Those go out behind the requests that people wait for. */
  pagesAtOnce?: number;
  /** See `PageSource`. */
  isThorough?: boolean;
}

/** What came of one page. */
export interface Fetched {
  /** Its `pages` are those from before. */
  result: Result;
  /** The hits that are new. */
  hits: Buffer[];
  /** The parts to ask in place of a resource that is closed to the user. */
  parts: Task[];
  /** For a task with `picks`: of all the page's hits, whether or not they are handed on. */
  seen?: Pick<Page, 'fingerprints' | 'firstPosition'>;
}

const withoutPage = (result: Result): Fetched => ({ result, hits: [], parts: [] });

/** A licence has ceased to admit the user since the request was planned. */
class LockedOutError extends AccessEndedError {
  constructor(readonly decision: TokenDecision) {
    super();
  }
}

const isClosed = ({ accessProblem, count }: Result): boolean => accessProblem !== undefined && count === 0;

/** Fetches pages for one search, "load more" or download. Every hit of every route comes through `fetch`. */
export class Run implements Load {
  readonly id: string;
  readonly request: SearchRequest;
  readonly isDownload: boolean;
  /** The tasks whose page is queued or in flight, each with the function that hands it over. */
  readonly pending = new Map<Task, (fetched: Fetched) => void>();
  /** Aborts when the run is stopped. */
  readonly stopped: AbortSignal;
  /** Its consumer calls `end` when it has dealt with all pages, which resolves this. */
  readonly ended: Promise<void>;
  end = (): void => undefined;
  private readonly stopper = new AbortController();
  private readonly builder: RequestBuilder;
  private readonly asked: Asked;
  private readonly endpointsGivenUserID: Set<string>;
  private readonly isThorough: boolean;
  /** How many requests it was admitted with and has not queued yet. */
  private reserved: number;

  constructor(
    private readonly parts: RunParts,
    readonly identity: Identity,
    { id, request, tasks, others = [], pagesAtOnce, isThorough = false }: NewRun,
    private readonly log: Log,
  ) {
    [this.id, this.request, this.isThorough] = [id, request, isThorough];
    this.isDownload = pagesAtOnce !== undefined;
    this.reserved = Math.min(tasks.length, pagesAtOnce ?? Infinity);
    this.stopped = this.stopper.signal;
    this.ended = new Promise((resolve) => (this.end = resolve));
    const all = [...tasks, ...others];
    this.asked = new Map(
      all.map(({ resource, result }) => [resource.id, isClosed(result) ? 'refused' : 'searched']),
    );
    const givenUserID = all.filter(
      ({ resource, result }) => result.personal && resource.restriction === 'personalIdentifier',
    );
    const endpoints = new Set(givenUserID.map(({ resource }) => resource.endpoint.url));
    this.endpointsGivenUserID = endpoints;
    const audit = tokenAudit(id, identity, log, endpoints);
    this.builder = new RequestBuilder(request, identity, audit, endpoints, this.isDownload);
  }

  get queryBytes(): number {
    return this.builder.encodedQuery.length;
  }

  get requests(): number {
    return this.pending.size + this.reserved;
  }

  /** Fetches a task's next page. It never rejects: the result says what went wrong. */
  fetch(task: Task, size: number): Promise<Fetched> {
    const startedAt = performance.now();
    this.reserved = Math.max(0, this.reserved - 1);
    return new Promise((resolve) => {
      const settle = (fetched: Fetched): void => {
        if (!this.pending.delete(task)) return;
        this.parts.usageLog?.result(this, task.result, fetched.result, performance.now() - startedAt);
        resolve(fetched);
      };
      this.pending.set(task, settle);
      if (this.stopped.aborted) this.fail(task, this.stopped.reason);
      else void this.page(task, size).then(settle);
    });
  }

  /** Aborts the requests in flight, and ends this and every later page as cancelled or with `failure`. */
  stop(failure?: UpstreamError): void {
    this.stopper.abort(failure);
    this.reserved = 0;
    for (const task of this.pending.keys()) this.fail(task, failure);
    this.builder.abort();
  }

  /** If the user's credential has ended, ends a download, or what a search is fetching in their name. */
  async checkCredential(): Promise<void> {
    const error: unknown = await this.identity.confirm().catch((reason: unknown) => reason);
    if (!(error instanceof AccessEndedError)) return;
    const failure = new UpstreamError('access-ended');
    if (this.isDownload) return this.stop(failure);
    for (const task of this.pending.keys()) if (task.result.personal) this.fail(task, failure);
    this.builder.abort(new Set([...this.pending.keys()].map(({ resource }) => resource.endpoint.url)));
  }

  private fail(task: Task, reason: unknown): void {
    const { result, access } = task;
    const failed: Result =
      reason instanceof UpstreamError
        ? withFailure(result, reason, access)
        : { ...result, state: 'cancelled' };
    this.pending.get(task)?.(withoutPage(failed));
  }

  private async page(task: Task, size: number): Promise<Fetched> {
    const { resource, access, picks } = task;
    const { queryType } = this.request;
    const countsOnly = picks ? picks.length === 0 : this.request.countsOnly;
    const { identity, parts } = this;
    const { enforcer } = parts;
    const hasToken = access.token !== undefined;
    const { maxHitsPerResource: cap = Infinity } = resource.endpoint;
    const capped = `This centre allows at most ${cap} hits per resource.`;
    let { result } = task;
    if (!supports(resource, queryType)) return withoutPage(asUnsupported(result, queryType));
    if (isNotSent(access)) return this.notSent(task, result, access);
    const allowed = cap - result.first + 1;
    const isAtCap = ({ next, count }: Result): boolean => next > cap || count >= allowed;
    if (isAtCap(result)) return withoutPage(withLimitReached(result, capped));

    const confirm = hasToken
      ? () => identity.confirm().then(() => this.requireAdmission(task))
      : identity.confirm;
    const fetch = async (start: number, wanted: number, isCheck: boolean): Promise<Page> => {
      const { pageRequest, requestUrl, queryAt } = this.builder.requestFor(
        task,
        start,
        wanted,
        isCheck,
        confirm,
      );
      if (!isCheck) result = { ...result, requestUrl, queryAt };
      const page = await this.parts.fetcher.fetch(pageRequest);
      if (page.inEndpointSession && this.identity.user) result.personal = true;
      return page;
    };
    try {
      let left = Infinity;
      // Without the waiting, a request keeps its place in the endpoint's queue, and its token is signed early.
      if (hasToken && (access.token?.licences || enforcer.mayHold(resource))) {
        await this.requireAdmission(task);
        const budget = await enforcer.charge(
          identity,
          resource,
          0,
          Number(result.next === result.first && !picks?.length),
        );
        if (budget.left === 0 && !countsOnly)
          return this.withParts(task, withoutPage(withBudgetSpent(result, budget.refillsAt)), false);
        if (!this.pending.has(task)) return withoutPage(result);
        if (!countsOnly && !picks) left = budget.left;
      }
      const { page, step } = await nextPage(
        { fetch, lastPosition: cap, isThorough: this.isThorough && !picks?.length },
        result,
        Math.min(size, left),
      );
      if (hasToken) await this.requireAdmission(task);
      if (mayLackProof(resource, hasToken, page)) {
        const restricted = await parts.scanner.restrictedSince(resource);
        if (restricted && this.pending.has(task)) return await this.page(this.replan(task, restricted), size);
      }
      const isLocked = hasDiagnostic(page, AUTHENTICATION_ERROR) || hasDiagnostic(page, NOT_AUTHORISED);
      // On our page, the user has unticked the parts that are not asked.
      const shown = withoutLoginNotes(
        page,
        resource,
        this.identity,
        ({ id }) => Boolean(this.request.choice) || this.asked.has(id),
      );
      let after = withPage(result, shown, step, access);
      // A download may want no more than the cap. If it does, its next page says that it gets none.
      if (after.count > allowed || (after.more === 'likely' && isAtCap(after) && !this.isDownload))
        after = withLimitReached(
          { ...after, ...(after.count > allowed && { ...totalOf(after), count: allowed }) },
          capped,
        );
      const count = after.count - result.count;
      let hits =
        count === page.count ? page.hits : sliceHits(page.hits, step.repeated, step.repeated + count);
      if (picks?.length) {
        hits = pickHits(hits, picks);
        after = { ...after, count: picks.filter((index) => index < count).length, history: undefined };
      }
      const arrived = {
        before: result,
        after,
        hits,
        wanted: size,
        isDownload: this.isDownload,
      };
      const given =
        hasToken && !countsOnly && this.pending.has(task)
          ? await underLicence(enforcer, identity, resource, arrived)
          : { result: after, hits: hasToken ? [] : hits };
      return this.withParts(
        task,
        {
          result: given.result,
          hits: given.hits,
          parts: [],
          seen: picks && { fingerprints: page.fingerprints, firstPosition: page.firstPosition },
        },
        page.recordCount === 0 && isLocked,
      );
    } catch (error) {
      if (!this.pending.has(task)) return withoutPage(result);
      if (error instanceof LockedOutError) return this.notSent(task, result, error.decision);
      const failure = this.failureOf(error);
      const isLocked = failure.status === 401 || failure.status === 403;
      return this.withParts(task, withoutPage(withFailure(result, failure, access)), isLocked);
    }
  }

  /** Changes a task whose resource has become restricted since it was planned. */
  private replan(task: Task, resource: Resource): Task {
    Object.assign(task, taskFor(this.identity, resource, task.result));
    if (task.access.token?.subject) this.endpointsGivenUserID.add(resource.endpoint.url);
    return task;
  }

  /** Decides anew on a task's token, since a queue and a download outlast changes of a licence and of access. */
  private async requireAdmission(task: Task): Promise<void> {
    const { enforcer } = this.parts;
    if (!task.access.token?.licences && !enforcer.mayHold(task.resource)) return;
    await enforcer.current(this.identity);
    const decision = decideToken(this.identity, task.resource);
    if (!decision.token) throw new LockedOutError(decision);
    task.access = decision;
  }

  private notSent(task: Task, result: Result, decision: TokenDecision): Fetched {
    const fetched = withoutPage(withoutPermission(result, decision, this.parts.config.publicUrl));
    return decision.licence ? this.withParts(task, fetched, true) : fetched;
  }

  /** After a resource's first page, adds the parts that it has failed to cover. */
  private withParts(task: Task, fetched: Fetched, isLocked: boolean): Fetched {
    let { result } = fetched;
    if (!this.request.withParts || task.picks?.length || task.result.next > task.result.first) return fetched;
    const isRefused = isLocked || isClosed(result);
    this.asked.set(task.resource.id, isRefused ? 'refused' : 'searched');
    if (result.count > 0 && hasPartsFoundTwice(task.resource, this.asked))
      result = withLoss(
        result,
        'Its less restricted parts are found with a resource above it too, so their hits may count twice.',
      );
    const room = Math.max(0, this.parts.config.limits.queuedRequestsPerUser - this.requests);
    const parts = partsToAsk(this.identity, task, this.asked).slice(0, room);
    if (parts.length === 0) return { ...fetched, result };
    for (const { id } of parts) this.asked.set(id, 'searched');
    // Asked again, it might give the parts' hits a second time.
    const closed: Result = isRefused ? { ...result, more: 'ended' } : result;
    return {
      ...fetched,
      result: closed,
      parts: parts.map((part) => taskFor(this.identity, part, result.first)),
    };
  }

  private failureOf(error: unknown): UpstreamError {
    if (error instanceof UpstreamError) return error;
    if (error instanceof AccessEndedError || error instanceof DatabaseUnavailableError)
      return new UpstreamError('access-ended');
    this.log.error({ err: error, search: this.id }, 'result failed');
    return new UpstreamError('internal');
  }
}
