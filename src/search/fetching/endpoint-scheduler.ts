import type { Endpoint, Resource } from '../../catalogue/model.js';
import { summaryOf, UpstreamError } from '../../errors.js';
import { FairQueue, type Slots } from '../../fairness/fair-queue.js';
import { withDescendants } from '../../sru/model.js';
import { CircuitBreaker, FAILURES_TO_SKIP } from './circuit-breaker.js';
import type { PageRequest } from './page.js';
import { RetryAfterPause } from './retry-after.js';

/**
 * Classifies a failure by its likely cause. A `heavy query` or an `odd query` can fail at every resource of a healthy
 * endpoint, and a heavy one is expensive each time. Returns undefined for a failure that says nothing about the
 * endpoint's health.
 */
function causeOf({
  code,
  status = 0,
}: UpstreamError): 'no connection' | 'server' | 'heavy query' | 'odd query' | undefined {
  if (code === 'unreachable' || code === 'certificate') return 'no connection';
  if (code === 'timeout' || code === 'too-large' || status === 504) return 'heavy query';
  if (code === 'bad-reply' || code === 'redirect' || status === 500) return 'odd query';
  return status > 500 || code === 'connection-closed' || code === 'cut-short' ? 'server' : undefined;
}

/**
 * Decides when a request may go to one endpoint. It combines a fair queue, the endpoint's `Retry-After`, and circuit
 * breakers for the endpoint and for each of its resources.
 */
export class EndpointScheduler {
  private readonly queue: FairQueue<PageRequest>;
  private readonly slots: Slots;
  private readonly pause = new RetryAfterPause(() => this.queue.advance());
  private readonly breaker: CircuitBreaker;
  /** As it was described at the latest failure, since a scan may change the SRU version to probe in. */
  private endpoint: Endpoint | undefined;
  /** Circuit breakers by resource id. Only resources whose last request failed have one. */
  private readonly resourceBreakers = new Map<string, CircuitBreaker>();
  /** The ids of the resources that have failed since the endpoint's last success. */
  private readonly failingResources = new Set<string>();
  /** These two know a run by the signal of its requests. */
  private readonly runsThatFailed = new WeakSet<AbortSignal>();
  private readonly heavyFailuresInARow = new WeakMap<AbortSignal, number>();

  /** `explain` sends the request that probes the endpoint, and rejects while the endpoint is still down. */
  constructor(
    makeSlots: (onRaise: () => void) => Slots,
    private readonly explain: (endpoint: Endpoint) => Promise<unknown>,
    private readonly shutdown: AbortSignal,
  ) {
    const describe = (cause: string): string =>
      `it is searched again as soon as it works. ${cause.slice(0, -1)}`;
    this.breaker = new CircuitBreaker(describe, () => this.probe(), shutdown);
    this.slots = makeSlots(() => this.queue.advance());
    this.queue = new FairQueue<PageRequest>(this.slots, Infinity, {
      isPaused: () => this.pause.isActive,
      skipReasonFor: (request) =>
        this.pause.refusal ??
        this.breaker.refusalFor(request?.caller) ??
        (request && this.resourceBreakers.get(request.resource.id)?.refusalFor(request.caller)),
    });
  }

  /** Why all requests are being skipped, if they are. */
  get refusal(): UpstreamError | undefined {
    return this.pause.refusal ?? this.breaker.refusalFor();
  }

  get backlog(): number {
    return this.queue.backlog;
  }

  resize(slots: number): void {
    this.slots.resize?.(slots);
    this.queue.advance();
  }

  acquire(request: PageRequest): Promise<() => void> {
    return this.queue.acquire(request);
  }

  succeeded({ signal, resource }: PageRequest): void {
    this.heavyFailuresInARow.delete(signal);
    this.resourceBreakers.delete(resource.id);
    if (this.failingResources.size > 0) this.failingResources.clear();
    this.breaker.succeeded();
    this.pause.succeeded();
  }

  failed(failure: UpstreamError, { caller, signal, resource }: PageRequest): void {
    const cause = causeOf(failure);
    this.endpoint = resource.endpoint;
    if (failure.waitMs !== undefined) this.pause.begin(failure, failure.waitMs);
    else if (cause === 'no connection') this.breaker.failed(failure);
    else if (cause) {
      if (cause === 'heavy query') this.countHeavyFailure(failure, signal);
      // Real endpoints fall over single queries in each of these ways, so the caller is always a suspect.
      this.breakerOf(resource).failed(failure, caller);
      // An error that the endpoint gives for a query counts once, however many resources are asked.
      const isRepeatedQuery = cause !== 'server' && this.runsThatFailed.has(signal);
      if (this.countsAgainstEndpoint(resource) && !isRepeatedQuery) this.breaker.failed(failure, caller);
      this.runsThatFailed.add(signal);
    }
    this.queue.advance();
  }

  /**
   * Records a resource's failure, and returns whether it counts against the whole endpoint. A resource's first failure
   * does. Its later ones count only once other resources of the endpoint fail too.
   */
  private countsAgainstEndpoint({ id, endpoint }: Resource): boolean {
    const isFirst = !this.failingResources.has(id);
    const enough = Math.min(
      withDescendants(endpoint.resources.slice(0, FAILURES_TO_SKIP)).length,
      FAILURES_TO_SKIP,
    );
    return this.failingResources.add(id).size >= enough || isFirst;
  }

  /**
   * The circuit breaker of one resource. Only a search can probe a resource, so it is simply tried again after the
   * interval.
   */
  private breakerOf({ id }: Resource): CircuitBreaker {
    const describe = (cause: string): string =>
      `only this resource, which is tried again shortly. ${cause.slice(0, -1)}`;
    const breaker =
      this.resourceBreakers.get(id) ??
      new CircuitBreaker(describe, () => Promise.resolve(true), this.shutdown);
    this.resourceBreakers.set(id, breaker);
    return breaker;
  }

  private countHeavyFailure({ code, status }: UpstreamError, signal: AbortSignal): void {
    const failures = (this.heavyFailuresInARow.get(signal) ?? 0) + 1;
    this.heavyFailuresInARow.set(signal, failures);
    if (failures < FAILURES_TO_SKIP) return;
    const why = `this query failed there ${FAILURES_TO_SKIP} times in a row. ${summaryOf(code, status).slice(0, -1)}`;
    this.queue.reject(signal, new UpstreamError('skipped', why));
  }

  private async probe(): Promise<boolean> {
    if (this.pause.isActive) return false;
    try {
      if (this.endpoint) await this.explain(this.endpoint);
      return true;
    } catch (error) {
      if (error instanceof UpstreamError && error.waitMs !== undefined) this.pause.begin(error, error.waitMs);
      return false;
    }
  }
}
