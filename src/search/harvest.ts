import { randomUUID } from 'node:crypto';
import { supports, type Resource } from '../catalogue/model.js';
import type { Config } from '../config/schema.js';
import { HttpError, retryAfter, UpstreamError } from '../errors.js';
import type { RateLimit } from '../fairness/rate-limit.js';
import type { Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { decideToken, type TokenDecision } from '../tokens/decide-token.js';
import { MEGABYTE } from '../units.js';
import type { Fetcher } from './fetching/fetcher.js';
import { advance, seemsComplete, type Paging, type Step } from './harvest-paging.js';
import { JobMaker } from './job-maker.js';
import { newResult, totalOf, type SearchRequest } from './model.js';
import { problemOf, withCapReached, withFailure, withoutPermission } from './outcome.js';
import type { HitArray } from './packed-hits.js';
import type { Searches } from './searches.js';
import type { Statistics } from './statistics/statistics.js';
import type { UsageLog } from './usage-log.js';

// A harvest pages through the hits of many resources and hands each page on. Unlike a search, it keeps nothing.

export interface HarvestParts {
  config: Config;
  fetcher: Fetcher;
  searches: Searches;
  statistics: Statistics;
  countSearch: RateLimit;
  usageLog: UsageLog | undefined;
}

export interface NewHarvest {
  request: SearchRequest;
  resources: Resource[];
  /** Hits per resource. */
  limit: number;
}

/** One page of one resource. */
export interface HarvestedPage {
  resource: Resource;
  /** The first `count` hits in these arrays belong to the harvest. */
  hits: HitArray[];
  count: number;
  /** How many hits of the resource came before. */
  offset: number;
  /** What the endpoint reports. Undefined if it reports none. */
  total: number | undefined;
  isLast: boolean;
  /** On the last page: why hits up to the limit are missing. */
  problem: string | undefined;
}

/** A resource that is being paged through. */
interface Cursor {
  resource: Resource;
  access: TokenDecision;
  paging: Paging;
}

const PAGE_SIZE = 250;
const PAGES_AT_ONCE = 32;
const HARVESTS_PER_CALLER = 4;
const MAX_HARVESTS = 64;
/** While more than this waits on this node for clients to read it, each harvest fetches one page at a time. */
const MAX_UNREAD_BYTES = 32 * MEGABYTE;

const bytesOf = ({ hits }: HarvestedPage): number => hits.reduce((sum, { length }) => sum + length, 0);

export class Harvests {
  private readonly running: string[] = [];
  private unreadBytes = 0;

  constructor(private readonly parts: HarvestParts) {}

  /** Rejects if the harvest is refused. Nothing is sent until its pages are read, and `signal` ends it. */
  async start(
    identity: Identity,
    harvest: NewHarvest,
    log: Log,
    signal: AbortSignal,
  ): Promise<AsyncGenerator<HarvestedPage, void>> {
    const { searches, statistics, usageLog, countSearch } = this.parts;
    const { caller } = identity;
    await countSearch(caller);
    signal.throwIfAborted();
    if (searches.draining || this.running.length >= MAX_HARVESTS * (this.running.includes(caller) ? 0.5 : 1))
      throw new HttpError(
        503,
        'overloaded',
        'This node can take no more downloads now. Try again shortly.',
        retryAfter(5),
      );
    if (this.running.filter((other) => other === caller).length >= HARVESTS_PER_CALLER)
      throw new HttpError(
        429,
        'too_many_requests',
        `You have ${HARVESTS_PER_CALLER} downloads running, which is the limit.`,
        retryAfter(5),
      );
    statistics.search();

    const cursors = harvest.resources.map((resource): Cursor => ({
      resource,
      access: decideToken(identity, resource),
      paging: { result: newResult(resource.id, 1, false), records: 0 },
    }));
    const search = {
      id: randomUUID(),
      request: harvest.request,
      results: cursors.map(({ paging }) => paging.result),
    };
    usageLog?.search(search);
    const givenUserID = new Set(
      cursors.flatMap(({ access: { token } }) => (token?.subject ? token.audience : [])),
    );
    const jobs = new JobMaker(search, identity, log, givenUserID, true);
    this.running.push(caller);
    signal.addEventListener('abort', () => {
      this.running.splice(this.running.indexOf(caller), 1);
      jobs.abort();
    });
    return this.pages(cursors, (cursor) => this.nextPage(search.id, harvest, jobs, cursor), signal);
  }

  /** Each resource has one page under way, and each endpoint as many as its queue would send at once. */
  private async *pages(
    cursors: Cursor[],
    nextPage: (cursor: Cursor) => Promise<HarvestedPage>,
    signal: AbortSignal,
  ): AsyncGenerator<HarvestedPage, void> {
    const waiting = new Map<string, { cursors: Cursor[]; free: number }>();
    for (const cursor of cursors) {
      const { url, maxConcurrentRequests } = cursor.resource.endpoint;
      const queue = waiting.get(url) ?? { cursors: [], free: Math.ceil(maxConcurrentRequests / 2) };
      waiting.set(url, queue);
      queue.cursors.push(cursor);
    }
    const arrived: ({ cursor: Cursor; page: HarvestedPage } | { error: unknown })[] = [];
    let [underWay, ownBytes] = [0, 0];
    let wake = (): void => undefined;
    const charge = (bytes: number): void => {
      if (signal.aborted) return;
      ownBytes += bytes;
      this.unreadBytes += bytes;
    };
    signal.addEventListener('abort', () => (this.unreadBytes -= ownBytes));

    const fetchMore = (): void => {
      for (const queue of waiting.values()) {
        while (queue.free > 0 && underWay < (this.unreadBytes > MAX_UNREAD_BYTES ? 1 : PAGES_AT_ONCE)) {
          const cursor = queue.cursors.shift();
          if (!cursor) break;
          queue.free--;
          underWay++;
          void nextPage(cursor)
            .then(
              (page) => (charge(bytesOf(page)), arrived.push({ cursor, page })),
              (error: unknown) => arrived.push({ error }),
            )
            .then(() => wake());
        }
      }
    };

    for (;;) {
      signal.throwIfAborted();
      fetchMore();
      if (underWay === 0) return;
      while (arrived.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      const outcome = arrived.shift() as (typeof arrived)[number];
      if ('error' in outcome) throw outcome.error;
      const { cursor, page } = outcome;
      yield page;
      charge(-bytesOf(page));
      underWay--;
      const queue = waiting.get(cursor.resource.endpoint.url);
      if (queue) queue.free++;
      if (!page.isLast) queue?.cursors.unshift(cursor);
    }
  }

  private async nextPage(
    id: string,
    { request, limit }: NewHarvest,
    jobs: JobMaker,
    cursor: Cursor,
  ): Promise<HarvestedPage> {
    const { config, fetcher, usageLog } = this.parts;
    const { resource, access, paging } = cursor;
    const before = paging.result;
    const ended = (problem: string | undefined): HarvestedPage => ({
      resource,
      hits: [],
      count: 0,
      offset: before.count,
      total: before.total,
      isLast: true,
      problem,
    });
    if (!supports(resource, request.queryType))
      return ended(`This resource takes no ${request.queryType} queries.`);
    if (access.missingPermissions) return ended(problemOf(withoutPermission(before, access)));

    const ownCap = config.limits.harvestedHitsPerResource;
    const cap = Math.min(resource.endpoint.maxHitsPerResource ?? Infinity, ownCap);
    const { job } = jobs.jobFor(
      { resource, access, result: before },
      Math.min(PAGE_SIZE, limit - before.count, cap - before.next + 1),
    );
    const startedAt = performance.now();
    let step: Step;
    try {
      step = advance(paging, await fetcher.fetch(job), job.size, access);
    } catch (error) {
      if (!(error instanceof UpstreamError)) throw error;
      const result = withFailure(before, error, access);
      const problem = paging.problem ?? (seemsComplete(paging) ? undefined : problemOf(result));
      step = { paging: { ...paging, result, problem }, hits: [], hasMore: false };
    }
    cursor.paging = step.paging;
    const { result: after, records, problem } = step.paging;
    usageLog?.result({ id }, before, after, performance.now() - startedAt);

    const count = Math.min(after.count, limit, cap);
    const isLast = !step.hasMore || count >= Math.min(limit, cap) || after.next > cap;
    const isCutShort = count < limit && (count < after.count || (step.hasMore && records !== after.total));
    const capped =
      cap < ownCap
        ? problemOf(withCapReached(after, resource))
        : `This service gives at most ${cap} hits per resource.`;
    return {
      resource,
      hits: step.hits,
      count: count - before.count,
      offset: before.count,
      // A total below what has arrived is no total.
      total: after.total === undefined || after.total < records ? undefined : totalOf(after),
      isLast,
      problem: isLast ? (problem ?? (isCutShort ? capped : undefined)) : undefined,
    };
  }
}
