import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { HitBatch } from '../export/hit-rows.js';
import type { Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import { isStalled, type Result, type Sample, type Search } from '../search/model.js';
import { isPartial, problemOf, withLoss } from '../search/outcome.js';
import { packHits, unpackHits } from '../search/packed-hits.js';
import { taskFor, type NewSearch, type Task } from '../search/plan.js';
import type { Fetched, Run } from '../search/run.js';
import type { Searches } from '../search/searches.js';
import { totalOf } from '../sru/cursor.js';
import type { Hit } from '../sru/model.js';
import type { Fingerprint } from '../sru/repeats.js';
import { draw, random } from './draw.js';

export const MAX_SAMPLE = 1000;
export const MAX_SEED = 2 ** 32 - 1;
/** With so many first hits, a total that is only the page's length shows. */
const FIRST_HITS = 3;
/** Positions that lie this close are fetched together, in a page of at most that many. */
const [MAX_GAP, MAX_WINDOW] = [20, 100];

/** A resource that gives so many pages has its positions checked, which costs one more. Any other only if it looks odd. */
const CHECKED_FROM = 20;
const RETRY_MS = 1000;
const IGNORES_POSITION = 'its endpoint ignores startRecord, or does not keep to it';

/** Whether a resource of a sample was among those that it was drawn from. */
export const isInDraw = ({ count, problem }: Pick<HitBatch, 'count' | 'problem'>): boolean =>
  count > 0 || !problem;

/** One resource, and what has been fetched of it. */
interface Stratum {
  task: Task;
  counted: Fetched;
  hits: Map<number, Hit>;
  /** The first hit of each page so far. */
  beginnings: Set<Fingerprint | undefined>;
  /** Why it is left out of the draw. */
  unfit?: string;
  /** The outcome of a page that a licence cut short. The hits that were paid for stay. */
  stopped?: Result;
}

/** Undefined if the page's hits are one for each position. */
const oddityOf = ({ result: { first, next }, seen }: Fetched): string | undefined =>
  [0, next - first].includes(seen?.fingerprints.length ?? 0)
    ? undefined
    : 'its records do not hold one hit each';

function whyUnfit({ resource }: Task, counted: Fetched): string | undefined {
  const { total, precision } = totalOf(counted.result);
  const { maxHitsPerResource: cap = Infinity } = resource.endpoint;
  if (total > cap) return `its centre gives only the first ${cap.toLocaleString('en')} hits`;
  if (precision !== 'exact' || isPartial(counted.result)) return 'its endpoint gives no exact total';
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
      for (const stratum of fit)
        if (stratum.stopped && stratum.hits.size === 0)
          stratum.unfit ??= problemOf(stratum.stopped)?.replace(/\.$/, '');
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
        beginnings: new Set([counted.seen?.fingerprints[0]]),
        unfit: hasFailed ? undefined : whyUnfit(task, counted),
      });
      await this.count(counted.parts);
    };
    await Promise.all(tasks.map(countOne));
  }

  /**
   * The pages go in a random order, so that a licence's budget does not end at some place in the corpus. The first goes
   * alone, so that an endpoint which cannot serve a sample gets no more.
   */
  private async fetchAll(stratum: Stratum, positions: number[]): Promise<void> {
    const [first, ...others] = windowsOf(positions.filter((position) => !stratum.hits.has(position)))
      .map((window) => ({ window, key: random(this.sample.seed, ...window) }))
      .sort((a, b) => a.key - b.key);
    if (first) await this.fetchWindow(stratum, first.window, others.length + 1 >= CHECKED_FROM);
    await Promise.all(others.map(({ window }) => this.fetchWindow(stratum, window)));
  }

  /** Nobody is there to press "Try again", so a page that fails is asked for once more. */
  private async fetchAt({ task }: Stratum, start: number, size: number, picks: number[]): Promise<Fetched> {
    const fetch = (): Promise<Fetched> =>
      this.run.fetch({ ...taskFor(this.run.identity, task.resource, start), picks }, size);
    const page = await fetch();
    return isStalled(page.result) && !page.result.accessProblem ? sleep(RETRY_MS).then(fetch) : page;
  }

  private async fetchWindow(stratum: Stratum, positions: number[], isChecked = false): Promise<void> {
    const [start] = positions;
    if (start === undefined || stratum.unfit || stratum.stopped) return;
    const picks = positions.map((position) => position - start);
    const page = await this.fetchAt(stratum, start, (picks.at(-1) ?? 0) + 1, picks);
    const { result } = page;
    const hits = page.hits.flatMap(unpackHits);
    const isSpent = result.accessProblem === 'budget-spent';
    if (!isSpent && (isStalled(result) || hits.length === 0))
      stratum.unfit ??=
        `hit ${start.toLocaleString('en')} cannot be fetched. ${problemOf(result) ?? 'The endpoint sent none.'}`.replace(
          /\.$/,
          '',
        );
    else if (
      page.seen &&
      !stratum.unfit &&
      !(await this.keepsToPosition(stratum, start, page.seen, isChecked))
    )
      stratum.unfit = IGNORES_POSITION;
    else if (
      hits.length > 0 &&
      (result.total ?? 0) >= result.next &&
      result.total !== totalOf(stratum.counted.result).total
    )
      stratum.unfit ??= 'its number of hits changed meanwhile';
    else if (!isSpent) stratum.unfit ??= oddityOf(page);
    for (const [index, hit] of hits.entries()) stratum.hits.set(positions[index] ?? 0, hit);
    stratum.counted.result.personal ||= result.personal;
    if (isSpent) stratum.stopped = result;
    // The endpoint's pages may be shorter than ours.
    await this.fetchWindow(stratum, positions.slice(hits.length));
  }

  /**
   * Some endpoints ignore a position, round it to their own pages, or stop at a largest one. A corpus may well repeat a line,
   * so the test is whether a page from one position earlier has this hit in second place.
   */
  private async keepsToPosition(
    stratum: Stratum,
    start: number,
    seen: NonNullable<Fetched['seen']>,
    isChecked: boolean,
  ): Promise<boolean> {
    const {
      fingerprints: [hit],
      firstPosition = start,
    } = seen;
    if (start === 1) return true;
    // Others count from 0, or number each page anew.
    if (![start, start - 1, 0, 1].includes(firstPosition)) return false;
    const isFamiliar = stratum.beginnings.has(hit);
    stratum.beginnings.add(hit);
    if (!isFamiliar && !isChecked) return true;
    const [before, same] = (await this.fetchAt(stratum, start - 1, 2, [])).seen?.fingerprints ?? [];
    // If the first hits are all this line too, nothing tells the positions apart.
    return (
      same === hit && !(before === hit && stratum.counted.seen?.fingerprints.every((first) => first === hit))
    );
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
