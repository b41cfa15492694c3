import { randomUUID } from 'node:crypto';
import type { Catalogue } from '../catalogue/catalogue.js';
import { supports, type Resource } from '../catalogue/model.js';
import type { Clock } from '../clock.js';
import type { Config } from '../config/schema.js';
import { badRequest, HttpError, notFound, retryAfter, UpstreamError } from '../errors.js';
import type { RateLimit } from '../fairness/rate-limit.js';
import { anonymous, type Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { phraseToCql } from '../query/phrase.js';
import type { QueryType } from '../sru/model.js';
import { decideToken, mayReadPersonal, type TokenDecision } from '../tokens/decide-token.js';
import { SearchBudget } from './budget.js';
import { queryBytesOf, requireCapacity, type Load } from './capacity.js';
import type { Task } from './job-maker.js';
import { isFinished, newResult, type Result, type Search } from './model.js';
import { Run, type RunParts } from './run.js';
import type { Statistics } from './statistics/statistics.js';

export interface NewSearch {
  query: string;
  queryType: QueryType;
  /** The query is CQL already, and not words that a person typed. */
  verbatim?: boolean;
  language?: string;
  choice?: string;
  /** Resources that are unknown, or do not support this type of query, are skipped. */
  resourceIds: string[];
  start?: number;
  size: number;
  via?: string;
}

export function requireQuery(config: Config, query: string): void {
  if (!query.trim()) throw badRequest('The query is empty. Give a word or phrase to search for.');
  if (query.length > config.limits.queryLength) {
    throw badRequest(
      `The query is too long: it has ${query.length} characters, and the limit is ${config.limits.queryLength}.`,
    );
  }
}

function isPersonal({ token }: TokenDecision, { endpoint }: Resource, identity: Identity): boolean {
  return token !== undefined || (identity.user !== undefined && endpoint.permissionsRequired.length > 0);
}

/**
 * Starts, reads, pages and stops searches. A search can only be looked up together with the caller's identity, so no
 * route can forget the access check.
 */
export class Searches {
  readonly runs = new Set<Run>();
  draining = false;
  /** Requests that were admitted but are not running yet, because the store is still being written. */
  private readonly starting = new Set<Load>();

  constructor(
    private readonly parts: RunParts & {
      catalogue: Catalogue;
      statistics: Statistics;
      countSearch: RateLimit;
      now: Clock;
    },
  ) {}

  async start(identity: Identity, newSearch: NewSearch, log: Log): Promise<Search> {
    const { config, store, statistics, now } = this.parts;
    const { query, queryType, language, choice, via, start = 1 } = newSearch;
    requireQuery(config, query);
    const tasks = this.resourcesFor(newSearch).map((resource, position): Task => {
      const access = decideToken(identity, resource);
      return {
        position,
        resource,
        access,
        result: newResult(resource.id, start, isPersonal(access, resource, identity)),
      };
    });
    const results = tasks.map(({ result }) => result);
    const sentQuery = queryType === 'cql' && !newSearch.verbatim ? phraseToCql(query) : query;
    const request = {
      query,
      sentQuery,
      queryType,
      language,
      choice,
      via,
      owner: identity.user?.account,
      createdAt: now(),
    };
    const search: Search = { id: randomUUID(), request, results, revision: 0, readers: new Set() };
    const load = await this.admit(identity, sentQuery, tasks.length, this.parts.countSearch);
    if (!(await store.add(search, identity.caller).finally(() => this.starting.delete(load)))) {
      throw new HttpError(
        503,
        'overloaded',
        'The memory for searches is used up. Try again shortly.',
        retryAfter(5),
      );
    }
    statistics.search();
    this.parts.usageLog?.search(search);
    this.run(search, identity, tasks, newSearch.size, log);
    return search;
  }

  /** Looks a search up. Only its owner can read one with a personal result. Anyone with the id can read any other. */
  async read(identity: Identity, id: string): Promise<Search> {
    return this.requireReadable(identity, await this.parts.store.get(id));
  }

  private requireReadable(identity: Identity, search: Search | undefined): Search {
    const readable = ({ personal, resourceId }: Result): boolean =>
      !personal ||
      mayReadPersonal(identity, search?.request.owner, this.parts.catalogue.describe(resourceId).endpoint);
    if (!search?.results.every(readable)) throw notFound('search');
    return search;
  }

  /** Yields the search now and whenever it may have changed, until it is finished. Access is checked each time. */
  async *watch(identity: Identity, id: string, signal: AbortSignal): AsyncGenerator<Search> {
    let current: Search | undefined;
    while (!signal.aborted) {
      const search = this.requireReadable(identity, current ?? (await this.parts.store.get(id)));
      await identity.confirm();
      const { revision } = search;
      const finished = isFinished(search);
      yield search;
      if (finished) return;
      current = search.revision === revision ? await this.parts.store.changed(search) : undefined;
      await this.parts.slicer.nextSlice(identity.caller);
    }
  }

  /** Fetches the next page of each resource, unless that is being fetched or has ended. */
  async loadMore(
    requester: Identity,
    id: string,
    resourceIds: string[],
    size: number,
    log: Log,
  ): Promise<void> {
    const { catalogue, store } = this.parts;
    const search = await this.readAsOwner(requester, id);
    // An anonymous search is open to others, so it stays anonymous whoever pages it.
    const identity = search.request.owner ? requester : anonymous(requester.caller);
    const wanted = new Set(resourceIds);
    const chosen = [...search.results.entries()].filter(([, { resourceId }]) => wanted.has(resourceId));
    if (chosen.length === 0) throw notFound('resource in this search');
    const tasks = chosen.flatMap(([position, earlier]): Task[] => {
      if (earlier.state === 'running' || earlier.more === 'ended') return [];
      const resource = catalogue.snapshot.resources.get(earlier.resourceId);
      if (!resource)
        throw new HttpError(410, 'gone', 'The resource has left the catalogue since this search began.');
      const access = decideToken(identity, resource);
      const personal = earlier.personal || isPersonal(access, resource, identity);
      return [
        {
          position,
          resource,
          access,
          result: { ...earlier, state: 'running', personal, failure: undefined },
        },
      ];
    });

    const load = await this.admit(identity, search.request.sentQuery, chosen.length);
    const claimed: Task[] = [];
    try {
      for (const task of tasks) if (await store.claim(search, task.position, task.result)) claimed.push(task);
    } finally {
      this.starting.delete(load);
      if (claimed.length > 0) this.run(search, identity, claimed, size, log);
    }
  }

  /** Stops a search on all nodes. Returns false if it had already finished. */
  async stop(identity: Identity, id: string): Promise<boolean> {
    const search = await this.readAsOwner(identity, id);
    if (isFinished(search)) return false;
    this.stopHere(id);
    await this.parts.store.announceStop(search);
    return true;
  }

  /**
   * Maintains the store, and stops searches that were stopped on another node or evicted. Call it several times a
   * second.
   */
  async maintain(): Promise<void> {
    const running = new Set([...this.runs].map(({ search }) => search.id));
    for (const id of await this.parts.store.maintain([...running])) this.stopHere(id);
  }

  /** Stops fetching in the name of users whose credential has ended. Call it several times a second. */
  checkCredentials(): void {
    for (const run of this.runs) void run.checkCredential();
  }

  /** Deletes the searches of an account that was deleted. */
  forget(account: string): void {
    this.parts.store.forget(account);
  }

  /** Refuses new searches, and gives the running ones `ms` to finish before it stops them. */
  async drain(ms: number): Promise<void> {
    this.draining = true;
    const timer = setTimeout(() => {
      for (const run of this.runs) run.stop(new UpstreamError('node-lost'));
    }, ms);
    await Promise.all([...this.runs].map(({ finished }) => finished));
    clearTimeout(timer);
  }

  /** How many requests are queued or in flight on this node. */
  pending(): number {
    return [...this.runs].reduce((sum, run) => sum + run.pending.size, 0);
  }

  /** Looks a search up in order to page or stop it. If it has an owner, only they may. */
  private async readAsOwner(identity: Identity, id: string): Promise<Search> {
    const search = await this.read(identity, id);
    const { owner } = search.request;
    if (owner && owner !== identity.user?.account) {
      throw new HttpError(403, 'access_denied', 'Only the user who began this search can page or stop it.');
    }
    return search;
  }

  private stopHere(id: string): void {
    for (const run of this.runs) if (run.search.id === id) run.stop();
  }

  private resourcesFor({ resourceIds, queryType }: NewSearch): Resource[] {
    const { snapshot, ready } = this.parts.catalogue;
    const known = [...new Set(resourceIds)].flatMap((id) => snapshot.resources.get(id) ?? []);
    const supported = known.filter((resource) => supports(resource, queryType));
    if (supported.length > 0) return supported;
    if (known.length > 0) throw badRequest(`None of the chosen resources takes ${queryType} queries.`);
    if (ready)
      throw badRequest(
        'No known resource was chosen. A resource\'s id is its endpoint\'s URL, "#" and its pid, as /rest/resources lists it.',
      );
    throw new HttpError(
      503,
      'not_ready',
      'The endpoints are still being scanned. Try again shortly.',
      retryAfter(5),
    );
  }

  /**
   * Adds the requests to `starting`, or throws an `HttpError` if there is no capacity. `count` applies a rate limit,
   * and may throw too.
   */
  private async admit(
    identity: Identity,
    sentQuery: string,
    requests: number,
    count?: RateLimit,
  ): Promise<Load> {
    if (this.draining)
      throw new HttpError(503, 'shutting_down', 'This node is shutting down. Try again.', retryAfter(1));
    const others: (Load & { run?: Run })[] = [
      ...this.starting,
      ...[...this.runs].map((run) => ({ ...run.load, run })),
    ];
    const load = { identity, sentQuery, queryBytes: queryBytesOf(sentQuery), requests };
    const displaced = requireCapacity(this.parts.config.limits, others, load);
    this.starting.add(load);
    await count?.(identity.caller).catch((error: unknown) => {
      this.starting.delete(load);
      throw error;
    });
    for (const { run } of displaced)
      run?.stop(new UpstreamError('limit', 'the queue was full, and your searches held the most of it'));
    return load;
  }

  private run(search: Search, identity: Identity, tasks: Task[], size: number, log: Log): void {
    const givenUserIDBefore = search.results.flatMap(({ personal, resourceId }) => {
      const resource = personal ? this.parts.catalogue.describe(resourceId) : undefined;
      return resource?.restriction === 'personalIdentifier' ? resource.endpoint.url : [];
    });
    const givenUserIDNow = tasks.flatMap(({ access }) =>
      access.token?.subject ? access.token.audience : [],
    );
    const budget =
      [...this.runs].find((other) => other.search.id === search.id)?.budget ??
      new SearchBudget(this.parts.config.limits, search.results);
    const run = new Run(
      this.parts,
      search,
      identity,
      tasks,
      size,
      log,
      [...givenUserIDBefore, ...givenUserIDNow],
      budget,
    );
    this.runs.add(run);
    void run.finished.then(() => this.runs.delete(run));
  }
}
