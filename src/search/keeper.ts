import type { Config } from '../config/schema.js';
import { UpstreamError } from '../errors.js';
import type { TimeSlicer } from '../fairness/time-slicer.js';
import { memoryIsFull, SearchBudget } from './budget.js';
import { bytesOf, type Search } from './model.js';
import { withFailure } from './outcome.js';
import type { Task } from './plan.js';
import type { Fetched, Run } from './run.js';
import type { SearchStore } from './store/store.js';

/** A search with more tasks than this is queued over several time slices, so that it does not block others. */
const TASKS_PER_SLICE = 500;

/** The consumer that fetches one page for each task, and keeps it in the search's store. */
export class Keeper {
  /** The runs that are fetching. Those of one search share its budget. */
  readonly runs = new Map<Run, SearchBudget>();

  constructor(private readonly parts: { config: Config; store: SearchStore; slicer: TimeSlicer }) {}

  /** Ends the run when all is stored. `tasks` are by their position in the search. */
  async keep(
    run: Run,
    search: Search,
    tasks: Map<number, Task>,
    fetch: (task: Task) => Promise<Fetched>,
  ): Promise<void> {
    const { config, store, slicer } = this.parts;
    const budget =
      [...this.runs].find(([{ id }]) => id === run.id)?.[1] ??
      new SearchBudget(config.limits, search.results, (position, emptied) =>
        store.empty(search, position, emptied),
      );

    const keepPage = async (position: number, task: Task): Promise<void> => {
      budget.record(position, task.result);
      const { result: fetched, hits, parts } = await fetch(task);
      let result = hits.length > 0 ? { ...fetched, pages: [...fetched.pages, ...hits] } : fetched;
      // The parts are added first, so that the search never looks finished without them.
      const from =
        parts.length > 0
          ? await store
              .append(
                search,
                parts.map((part) => part.result),
              )
              .catch(() => undefined)
          : 0;
      const growth = bytesOf(result) - bytesOf(task.result);
      const failure =
        from === undefined
          ? new UpstreamError('internal', 'its parts could not be searched')
          : !result.failure &&
            result.state === 'done' &&
            (budget.makeRoom(position, result) ?? (!store.makeRoom(search, growth) && memoryIsFull()));
      if (failure) result = withFailure(task.result, failure, task.access);
      budget.record(position, store.put(search, position, result));
      if (from === undefined || parts.length === 0) return;
      await keepAll(new Map(parts.map((part, index) => [from + index, part])));
    };
    const keepAll = async (all: Map<number, Task>): Promise<void> => {
      const pages: Promise<void>[] = [];
      for (const [position, task] of all)
        if (pages.push(keepPage(position, task)) % TASKS_PER_SLICE === 0)
          await slicer.nextSlice(run.identity.caller);
      await Promise.all(pages);
    };

    this.runs.set(run, budget);
    try {
      await keepAll(tasks);
    } finally {
      this.runs.delete(run);
      run.end();
    }
  }

  /** Stops a search on this node. Resolves when its results say so. */
  async stop(id: string): Promise<void> {
    const runs = [...this.runs.keys()].filter((run) => run.id === id);
    for (const run of runs) run.stop();
    await Promise.all(runs.map(({ ended }) => ended));
  }
}
