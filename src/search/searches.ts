import type { Catalogue } from '../catalogue/catalogue.js';
import { supports } from '../catalogue/model.js';
import type { Config } from '../config/schema.js';
import { badRequest, HttpError, notFound } from '../errors.js';
import type { TimeSlicer } from '../fairness/time-slicer.js';
import { anonymous, type Identity } from '../identity/identity.js';
import { wordsPerHitOf } from '../licences/coverage.js';
import { cutWhenRead } from '../licences/enforcer.js';
import type { Licences } from '../licences/licences.js';
import type { Log } from '../log/log.js';
import { mayReadPersonal, whyWithheld } from '../tokens/decide-token.js';
import { overloaded } from './capacity.js';
import type { Engine } from './engine.js';
import { Keeper } from './keeper.js';
import { hasMore, isFinished, type Result, type Search } from './model.js';
import { asWithheld } from './outcome.js';
import { MAX_PAGE_SIZE } from './paging.js';
import { taskFor, type NewSearch, type Task } from './plan.js';
import type { Fetched, Run } from './run.js';
import type { SearchStore } from './store/store.js';

/** Fetches in its own way, and gives the function that tells what came of each task. That must not reject. */
export type Selection = (run: Run, tasks: Task[]) => (task: Task) => Promise<Fetched>;

/** `loadRest` goes on until a search has so many lines. */
export const MAX_LOADED_LINES = 10_000;
const MAX_LOADING_ROUNDS = 100;

/**
 * Starts, reads, pages and stops kept searches. A search can only be looked up together with the caller's identity, so
 * no route can forget the access check.
 */
export class Searches {
  private readonly keeper: Keeper;

  constructor(
    private readonly parts: {
      config: Config;
      engine: Engine;
      catalogue: Catalogue;
      licences: Licences;
      store: SearchStore;
      slicer: TimeSlicer;
    },
  ) {
    this.keeper = new Keeper(parts);
  }

  /** Fetches so many hits of each resource, or those that a `Selection` gives. */
  async start(identity: Identity, newSearch: NewSearch, hits: number | Selection, log: Log): Promise<Search> {
    const { engine, store } = this.parts;
    const { resources, queryType } = newSearch;
    if (!resources.some((resource) => supports(resource, queryType)))
      throw badRequest(`None of the chosen resources takes ${queryType} queries.`);
    const { run, tasks } = await engine.start(identity, newSearch, log, {
      isThorough: newSearch.countsOnly ?? newSearch.sample !== undefined,
    });
    const results = tasks.map(({ result }) => result);
    const search: Search = { id: run.id, request: run.request, results, revision: 0, readers: new Set() };
    try {
      if (!(await store.add(search, identity.caller)))
        throw overloaded('The memory for searches is used up.');
    } catch (error) {
      run.end();
      throw error;
    }
    const fetch = typeof hits === 'number' ? (task: Task) => run.fetch(task, hits) : hits(run, tasks);
    void this.keeper.keep(run, search, new Map(tasks.entries()), fetch);
    return search;
  }

  /** Looks a search up. Only its owner can read one with a personal result. Anyone with the id can read any other. */
  async read(identity: Identity, id: string): Promise<Search> {
    return this.asLicensed(identity, await this.requireReadable(identity, await this.parts.store.get(id)));
  }

  /** The search, or a copy with shorter lines or none, if a licence or the access has changed since they were fetched. */
  private asLicensed(identity: Identity, search: Search): Search {
    const { catalogue, config } = this.parts;
    const results = search.results.map((result) => {
      if (!result.personal || (result.count === 0 && !result.total)) return result;
      const resource = catalogue.describe(result.resourceId);
      const lock = whyWithheld(identity, resource);
      if (lock) return asWithheld(result, lock, config.publicUrl);
      const words = wordsPerHitOf(resource);
      if (result.count === 0 || words >= (result.cutTo ?? Infinity)) return result;
      return { ...result, pages: result.pages.map((array) => cutWhenRead(array, words)) };
    });
    return results.every((result, position) => result === search.results[position])
      ? search
      : { ...search, results };
  }

  private async requireReadable(identity: Identity, search: Search | undefined): Promise<Search> {
    if (search?.results.some(({ personal }) => personal)) await this.parts.licences.current(identity);
    const readable = ({ personal, resourceId }: Result): boolean =>
      !personal ||
      mayReadPersonal(identity, search?.request.owner, this.parts.catalogue.describe(resourceId));
    if (!search?.results.every(readable)) throw notFound('search');
    return search;
  }

  /** Yields the search now and whenever it may have changed, until it is finished. Access is checked each time. */
  async *watch(identity: Identity, id: string, signal: AbortSignal): AsyncGenerator<Search> {
    let current: Search | undefined;
    while (!signal.aborted) {
      const search = await this.requireReadable(identity, current ?? (await this.parts.store.get(id)));
      await identity.confirm();
      const { revision } = search;
      const finished = isFinished(search);
      yield this.asLicensed(identity, search);
      if (finished) return;
      current = search.revision === revision ? await this.parts.store.changed(search) : undefined;
      await this.parts.slicer.nextSlice(identity.caller);
    }
  }

  /** Waits until `isReady` holds for the search, or it has finished. */
  async until(identity: Identity, id: string, signal: AbortSignal, isReady = isFinished): Promise<Search> {
    for await (const search of this.watch(identity, id, signal))
      if (isReady(search) || isFinished(search)) return search;
    throw badRequest('The client has gone.');
  }

  /** Like `until`, but after about `ms` it gives the search as it is. */
  async within(identity: Identity, id: string, ms: number, isReady = isFinished): Promise<Search> {
    for await (const search of this.watch(identity, id, AbortSignal.timeout(ms)))
      if (isReady(search)) return search;
    return this.read(identity, id);
  }

  /** Fetches the next page of each resource, unless that is being fetched or has ended. */
  async loadMore(
    requester: Identity,
    id: string,
    resourceIds: string[],
    size: number,
    log: Log,
  ): Promise<void> {
    const { catalogue, store, engine } = this.parts;
    const search = await this.readAsOwner(requester, id);
    // An anonymous search is open to others, so it stays anonymous whoever pages it.
    const identity = search.request.owner ? requester : anonymous(requester.caller);
    const wanted = new Set(resourceIds);
    if (!search.results.some(({ resourceId }) => wanted.has(resourceId)))
      throw notFound('resource in this search');
    const [tasks, others] = [new Map<number, Task>(), [] as Task[]];
    for (const [position, result] of search.results.entries()) {
      const { resourceId, state, more } = result;
      const resource = catalogue.describe(resourceId);
      const isWithheld = result.count > 0 && result.personal && whyWithheld(identity, resource);
      if (!wanted.has(resourceId) || state === 'running' || more === 'ended' || isWithheld)
        others.push({ resource, result, access: {} });
      else if (catalogue.snapshot.resources.has(resourceId))
        tasks.set(position, taskFor(identity, resource, result));
      else throw new HttpError(410, 'gone', 'The resource has left the catalogue since this search began.');
    }

    const run = await engine.admit(
      identity,
      { id, request: search.request, tasks: [...tasks.values()], others },
      log,
    );
    const claimed = new Map<number, Task>();
    try {
      for (const [position, task] of tasks)
        if (await store.claim(search, position, task.result)) claimed.set(position, task);
    } finally {
      void this.keeper.keep(run, search, claimed, (task) => run.fetch(task, size));
    }
  }

  /** Loads the further hits of all resources. */
  async loadRest(identity: Identity, id: string, log: Log): Promise<void> {
    // It goes on if the client leaves, since whoever waits for the lines has asked for them to be saved.
    const { signal } = new AbortController();
    for (let round = 0; round < MAX_LOADING_ROUNDS; round++) {
      const { results } = await this.until(identity, id, signal);
      const open = results.filter((result) => hasMore(result) && result.count > 0);
      const room = results.reduce((rest, { count }) => rest - count, MAX_LOADED_LINES);
      if (open.length === 0 || room <= 0) return;
      await this.loadMore(
        identity,
        id,
        open.map(({ resourceId }) => resourceId),
        Math.min(room, MAX_PAGE_SIZE),
        log,
      );
    }
    await this.until(identity, id, signal);
  }

  /** Stops a search on all nodes. Returns false if it had already finished. */
  async stop(identity: Identity, id: string): Promise<boolean> {
    const search = await this.readAsOwner(identity, id);
    if (isFinished(search)) return false;
    await this.keeper.stop(id);
    await this.parts.store.announceStop(search);
    return true;
  }

  /**
   * Maintains the store, and stops searches that were stopped on another node or evicted. Call it several times a
   * second.
   */
  async maintain(): Promise<void> {
    const running = new Set([...this.keeper.runs.keys()].map(({ id }) => id));
    for (const id of await this.parts.store.maintain([...running])) void this.keeper.stop(id);
  }

  /** Deletes the searches of an account that was deleted. */
  forget(account: string): void {
    this.parts.store.forget(account);
  }

  /** Looks a search up in order to page or stop it. If it has an owner, only they may. */
  private async readAsOwner(identity: Identity, id: string): Promise<Search> {
    const search = await this.requireReadable(identity, await this.parts.store.get(id));
    const { owner } = search.request;
    if (owner && owner !== identity.user?.account) {
      throw new HttpError(403, 'access_denied', 'Only the user who began this search can page or stop it.');
    }
    return search;
  }
}
