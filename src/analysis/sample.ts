import { randomInt } from 'node:crypto';
import type { Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { isStalled, type Result, type Sample, type Search } from '../search/model.js';
import { problemOf, withLoss } from '../search/outcome.js';
import { packHits, unpackHits } from '../search/packed-hits.js';
import { taskFor, type NewSearch, type Task } from '../search/plan.js';
import type { Fetched, Run } from '../search/run.js';
import type { Searches } from '../search/searches.js';
import { totalOf } from '../sru/cursor.js';
import type { Hit } from '../sru/model.js';
import { draw } from './draw.js';

export const MAX_SAMPLE = 1000;
export const MAX_SEED = 2 ** 32 - 1;
/** So many first hits show the total, and later whether the endpoint gives them for any position. */
const FIRST_HITS = 3;
/** Positions that lie this close are fetched together, in a page of at most that many. */
const [MAX_GAP, MAX_WINDOW] = [20, 100];

/** One resource, and what has been fetched of it. */
interface Stratum {
  task: Task;
  counted: Fetched;
  hits: Map<number, Hit>;
  /** Why it is left out of the draw. */
  unfit?: string;
  /** The outcome of a page that a licence cut short. The hits that were paid for stay. */
  stopped?: Result;
}

/** Undefined if the page's hits are one for each position. */
const oddityOf = ({ result: { first, next }, fingerprints = [] }: Fetched): string | undefined =>
  fingerprints.length === next - first || fingerprints.length === 0
    ? undefined
    : 'its records do not hold one hit each';

function whyUnfit({ resource }: Task, counted: Fetched): string | undefined {
  const { total, precision } = totalOf(counted.result);
  const { maxHitsPerResource: cap = Infinity } = resource.endpoint;
  if (total > cap) return `its centre gives only the first ${cap.toLocaleString('en')} hits`;
  if (precision !== 'exact') return 'its endpoint gives no exact total';
  return (
    oddityOf(counted) ?? (total > 0 && counted.result.count === 0 ? 'its endpoint sends no hits' : undefined)
  );
}

function windowsOf(positions: number[]): number[][] {
  const windows: number[][] = [];
  for (const position of positions) {
    const window = windows.at(-1) ?? [];
    if (position - (window.at(-1) ?? -Infinity) <= MAX_GAP && position - (window[0] ?? 0) < MAX_WINDOW)
      window.push(position);
    else windows.push([position]);
  }
  return windows;
}

/** Counts each resource, draws positions, and fetches them. A resource that turns out unfit gives way to the others. */
class Sampler {
  private readonly strata: Stratum[] = [];

  constructor(
    private readonly run: Run,
    private readonly sample: Sample,
  ) {}

  async outcomes(tasks: Task[]): Promise<Map<Task, Fetched>> {
    await this.count(tasks);
    for (let wereFit = -1; ;) {
      const fit = this.strata.filter(({ unfit, counted }) => !unfit && counted.result.count > 0);
      if (fit.length === wereFit) break;
      wereFit = fit.length;
      const totals = new Map(
        fit.map(({ task, counted }) => [task.resource.id, totalOf(counted.result).total]),
      );
      const drawn = draw(totals, this.sample.size, this.sample.seed);
      await Promise.all(
        fit.map((stratum) => this.fetchAll(stratum, drawn.get(stratum.task.resource.id) ?? [])),
      );
    }
    return new Map(this.strata.map((stratum) => [stratum.task, this.outcomeOf(stratum)]));
  }

  private async count(tasks: Task[]): Promise<void> {
    const countOne = async (task: Task): Promise<void> => {
      const counted = await this.run.fetch({ ...task, picks: [] }, FIRST_HITS);
      const hasFailed = counted.result.count === 0 && problemOf(counted.result) !== undefined;
      this.strata.push({
        task,
        counted,
        hits: new Map(),
        unfit: hasFailed ? undefined : whyUnfit(task, counted),
      });
      await this.count(counted.parts);
    };
    await Promise.all(tasks.map(countOne));
  }

  /** The first request goes alone, so that an endpoint which cannot serve a sample gets no more. */
  private async fetchAll(stratum: Stratum, positions: number[]): Promise<void> {
    const [farthest, ...others] = windowsOf(
      positions.filter((position) => !stratum.hits.has(position)),
    ).reverse();
    if (farthest) await this.fetchWindow(stratum, farthest);
    await Promise.all(others.map((window) => this.fetchWindow(stratum, window)));
  }

  private async fetchWindow(stratum: Stratum, positions: number[]): Promise<void> {
    const [start] = positions;
    if (start === undefined || stratum.unfit || stratum.stopped) return;
    const { run } = this;
    const { resource } = stratum.task;
    const picks = positions.map((position) => position - start);
    const page = await run.fetch(
      { ...taskFor(run.identity, resource, start), picks },
      (picks.at(-1) ?? 0) + 1,
    );
    const { result, fingerprints = [] } = page;
    const hits = page.hits.flatMap(unpackHits);
    const total = totalOf(stratum.counted.result).total;
    if (result.accessProblem !== 'budget-spent' && (isStalled(result) || hits.length === 0))
      stratum.unfit ??=
        `hit ${start.toLocaleString('en')} cannot be fetched. ${problemOf(result) ?? 'The endpoint sent none.'}`.replace(
          /\.$/,
          '',
        );
    else if (
      start > 1 &&
      fingerprints[0] === stratum.counted.fingerprints?.[0] &&
      (await this.ignoresPosition(stratum))
    )
      stratum.unfit = 'its endpoint ignores startRecord, and would give its first hits';
    else if (hits.length > 0 && (result.total ?? 0) >= result.next && result.total !== total)
      stratum.unfit ??= 'its number of hits changed meanwhile';
    else if (!result.accessProblem) stratum.unfit ??= oddityOf(page);
    for (const [index, hit] of hits.entries()) stratum.hits.set(positions[index] ?? 0, hit);
    stratum.counted.result.personal ||= result.personal;
    if (result.accessProblem === 'budget-spent') stratum.stopped = result;
    if (stratum.stopped && stratum.hits.size === 0)
      stratum.unfit ??= problemOf(stratum.stopped)?.replace(/\.$/, '');
    // The endpoint's pages may be shorter than ours.
    await this.fetchWindow(stratum, positions.slice(hits.length));
  }

  /** The corpus may well repeat its first line. Then a page from the second position differs from the first page. */
  private async ignoresPosition({ task, counted }: Stratum): Promise<boolean> {
    const second = await this.run.fetch(
      { ...taskFor(this.run.identity, task.resource, 2), picks: [] },
      FIRST_HITS,
    );
    return !second.fingerprints?.length || second.fingerprints.join() === counted.fingerprints?.join();
  }

  private outcomeOf({ counted, hits, unfit, stopped }: Stratum): Fetched {
    const positions = unfit ? [] : [...hits.keys()].sort((a, b) => a - b);
    const count = positions.length;
    const total = counted.result.count > 0 ? totalOf(counted.result) : {};
    let result: Result = {
      ...counted.result,
      ...total,
      count,
      next: count + 1,
      positions,
      more: 'ended',
      history: undefined,
    };
    if (this.run.stopped.aborted)
      return {
        result: { ...result, count: 0, positions: [], state: 'cancelled' },
        hits: [],
        parts: counted.parts,
      };
    if (unfit) result = withLoss(result, `Not in the sample: ${unfit}.`);
    else if (stopped) result = withLoss(result, `It has too few lines in the sample. ${problemOf(stopped)}`);
    return {
      result,
      hits: packHits(positions.flatMap((position) => hits.get(position) ?? [])).arrays,
      parts: counted.parts,
    };
  }
}

/** Starts a search whose hits are a random sample of all hits. Without a seed, one is chosen. */
export function startSample(
  searches: Searches,
  identity: Identity,
  search: NewSearch,
  { size, seed = randomInt(1_000_000) }: { size: number; seed?: number },
  log: Log,
): Promise<Search> {
  const sample = { size, seed };
  return searches.start(
    identity,
    { ...search, sample },
    (run, tasks) => {
      const outcomes = new Sampler(run, sample).outcomes(tasks);
      return async (task) => (await outcomes).get(task) as Fetched;
    },
    log,
  );
}
