import { splitResourceId, type Endpoint } from '../../catalogue/model.js';
import type { Scanner } from '../../catalogue/scanner.js';
import type { Clock } from '../../clock.js';
import type { Config } from '../../config/schema.js';
import { UpstreamError } from '../../errors.js';
import { FairCache } from '../../fairness/fair-cache.js';
import type { Slots } from '../../fairness/fair-queue.js';
import type { SruClient } from '../../outbound/sru-client.js';
import { OUT_OF_RANGE } from '../../sru/diagnostics.js';
import { explainParameters } from '../../sru/requests.js';
import { MEMORY_POOLS } from '../../fairness/memory-pools.js';
import type { RequestOutcome } from '../../health/activity.js';
import { judge } from '../../health/judge.js';
import type { Statistics } from '../../health/statistics.js';
import type { Result } from '../model.js';
import { EndpointScheduler } from './endpoint-scheduler.js';
import { mayLackProof, type PageRequest, type Page } from './page.js';
import { LONGEST_WAIT_MS } from './retry-after.js';
import type { Sender } from './sender.js';

export interface FetcherParts {
  config: Config;
  sru: SruClient;
  sender: Sender;
  statistics: Statistics;
  scanner: Pick<Scanner, 'restrictedSince'>;
  /** This node's share of an endpoint's slots. `onRaise` is called when it has grown. */
  slotsOf: (url: string, slots: number, onRaise: () => void) => Slots;
  now: Clock;
  signal: AbortSignal;
}

/**
 * Stops waiting for a shared request as soon as `signal` aborts, because a stopped search no longer counts against any
 * limit.
 */
function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason as Error);
    signal.addEventListener('abort', onAbort);
    void promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', onAbort));
  });
}

/**
 * Fetches pages. A request without a credential reuses the reply to an identical one. Any other waits in the endpoint's
 * queue.
 */
export class Fetcher {
  private readonly schedulers = new Map<string, EndpointScheduler>();
  /**
   * The requests that can be shared, by `PageRequest.key`. One resolves with undefined if others cannot use its outcome, and
   * they then send their own.
   */
  private readonly inFlight = new Map<string, Promise<Page | UpstreamError | undefined>>();
  private readonly cache = new FairCache<string, { page: Page; expiresAt: number }>({
    maxSize: MEMORY_POOLS.pageCache,
  });

  constructor(private readonly parts: FetcherParts) {}

  /** Why requests to an endpoint are being skipped, if they are. */
  skipReasonFor(url: string): UpstreamError | undefined {
    return this.schedulers.get(url)?.refusal;
  }

  /** Whether any of these results waits at its endpoint together with other searches' requests, on this node. */
  isQueued(results: Result[]): boolean {
    const own = new Map<string, number>();
    for (const { resourceId } of results.filter(({ state }) => state === 'running')) {
      const [url] = splitResourceId(resourceId);
      own.set(url, (own.get(url) ?? 0) + 1);
    }
    return [...own].some(([url, count]) => (this.schedulers.get(url)?.backlog ?? 0) > count);
  }

  /** Takes up a change of the endpoints' `maxConcurrentRequests`. */
  reconfigure(endpoints: Endpoint[]): void {
    for (const { url, maxConcurrentRequests } of endpoints)
      this.schedulers.get(url)?.resize(maxConcurrentRequests);
  }

  async fetch(pageRequest: PageRequest): Promise<Page> {
    const scheduler = this.schedulerOf(pageRequest.resource.endpoint);
    const queuedAt = performance.now();
    let mayRetry = true;
    for (let mayShare = true; ;) {
      // A request is shared only once it is in flight, so that nobody waits in another caller's queue.
      let shared = mayShare ? this.shared(pageRequest) : undefined;
      if (!shared) {
        const release = await scheduler.acquire(pageRequest);
        try {
          shared = mayShare ? this.shared(pageRequest) : undefined;
          if (!shared) return await this.sendAndShare(pageRequest, scheduler, queuedAt, release);
        } catch (error) {
          const waitMs = error instanceof UpstreamError ? error.waitMs : undefined;
          if (!mayRetry || waitMs === undefined || waitMs > LONGEST_WAIT_MS) throw error;
          mayRetry = false;
          continue;
        } finally {
          release();
        }
      }
      const outcome = await unlessAborted(shared, pageRequest.signal);
      if (outcome instanceof UpstreamError) throw outcome;
      if (outcome && !outcome.inEndpointSession) return outcome;
      if (outcome) mayShare = false;
    }
  }

  private shared(pageRequest: PageRequest): Promise<Page | UpstreamError | undefined> | undefined {
    if (this.parts.sender.carriesCredential(pageRequest)) return undefined;
    const cached = this.cache.get(pageRequest.key);
    if (cached && cached.expiresAt > this.parts.now()) return Promise.resolve(cached.page);
    // A request that has come through other gateways could otherwise wait for itself.
    return pageRequest.via ? undefined : this.inFlight.get(pageRequest.key);
  }

  /** Sends the request, and offers its outcome to others if it carries no credential. */
  private sendAndShare(
    pageRequest: PageRequest,
    scheduler: EndpointScheduler,
    queuedAt: number,
    release: () => void,
  ): Promise<Page> {
    const { sender, config, now } = this.parts;
    const { key, caller } = pageRequest;
    const isShared = !sender.carriesCredential(pageRequest) && !this.inFlight.has(key);
    const sending = this.send(pageRequest, scheduler, queuedAt, release);
    if (!isShared) return sending;
    const outcome = sending.then(
      (page) => {
        this.inFlight.delete(key);
        const isSound = page.diagnostics.every(({ uri }) => uri === OUT_OF_RANGE);
        if (isSound && !page.inEndpointSession && config.search.cacheSeconds > 0) {
          const bytes = page.hits.reduce((sum, { length }) => sum + length, key.length + 500);
          const expiresAt = now() + config.search.cacheSeconds * 1000;
          if (this.cache.makeRoom(caller, bytes)) this.cache.set(key, { page, expiresAt }, caller, bytes);
        }
        return page;
      },
      (error: unknown) => {
        this.inFlight.delete(key);
        return error instanceof UpstreamError && error.waitMs === undefined ? error : undefined;
      },
    );
    this.inFlight.set(key, outcome);
    return sending;
  }

  private async send(
    pageRequest: PageRequest,
    scheduler: EndpointScheduler,
    queuedAt: number,
    release: () => void,
  ): Promise<Page> {
    const { sender, statistics, scanner } = this.parts;
    const { resource, token } = pageRequest;
    const sentAt = performance.now();
    const outcomeOf = (outcome: Page | UpstreamError): RequestOutcome => ({
      url: resource.endpoint.url,
      queueMs: sentAt - queuedAt,
      ms: performance.now() - sentAt,
      ...judge(outcome, pageRequest),
    });
    try {
      const page = await sender.send(pageRequest, release);
      scheduler.succeeded(pageRequest);
      const outcome = outcomeOf(page);
      // A refusal that a new description explains is no fault of the endpoint.
      if (mayLackProof(resource, token !== undefined, page))
        void scanner.restrictedSince(resource).then((changed) => changed ?? statistics.request(outcome));
      else statistics.request(outcome);
      return page;
    } catch (error) {
      // Many endpoints fail when they are asked past their last hit, which says nothing of their health.
      if (error instanceof UpstreamError && (!pageRequest.isPastEnd || error.waitMs !== undefined)) {
        scheduler.failed(error, pageRequest);
        statistics.request(outcomeOf(error));
      }
      throw error;
    }
  }

  private readonly explain = (endpoint: Endpoint): Promise<unknown> => {
    const { sru, config, signal } = this.parts;
    const { askedIn, sruVersion = '2.0' } = endpoint.scan?.description ?? {};
    const timeoutMs = config.search.timeoutSeconds * 1000;
    return sru.describe(endpoint, explainParameters(askedIn ?? sruVersion), { timeoutMs, signal });
  };

  private schedulerOf(endpoint: Endpoint): EndpointScheduler {
    let scheduler = this.schedulers.get(endpoint.url);
    if (!scheduler) {
      const { url, maxConcurrentRequests: limit } = endpoint;
      scheduler = new EndpointScheduler(
        (onRaise) => this.parts.slotsOf(url, limit, onRaise),
        this.explain,
        this.parts.signal,
      );
      this.schedulers.set(endpoint.url, scheduler);
    }
    return scheduler;
  }
}
