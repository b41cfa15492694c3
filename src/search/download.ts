import { setTimeout as sleep } from 'node:timers/promises';
import type { Resource } from '../catalogue/model.js';
import { FairQueue } from '../fairness/fair-queue.js';
import { MEMORY_POOLS } from '../fairness/memory-pools.js';
import { TEMPORARILY_UNAVAILABLE } from '../sru/diagnostics.js';
import { hasMore, type Result } from './model.js';
import type { Task } from './plan.js';
import type { Run } from './run.js';

// The consumer that pages through the hits of many resources and hands each page on. It keeps nothing.

export interface DownloadedPage {
  resource: Resource;
  /** The resource's state after this page. The last page's may count more hits than the limit. */
  result: Result;
  hits: Buffer[];
  /** How many hits of the resource came before. */
  offset: number;
  isLast: boolean;
}

export const PAGES_AT_ONCE = 32;
/** Nobody is there to press "Try again", so a page that is temporarily unavailable is asked for once more. */
const RETRY_MS = 1000;

const bytesOf = ({ hits }: DownloadedPage): number => hits.reduce((sum, { length }) => sum + length, 0);

/**
 * Yields up to `limit` hits of each resource, only as fast as they are read. It throws if the run is stopped. `unread`
 * counts the bytes that wait for their clients in all downloads.
 */
export async function* downloadPages(
  run: Run,
  tasks: Task[],
  limit: number,
  unread: { bytes: number },
): AsyncGenerator<DownloadedPage, void> {
  const { stopped: signal } = run;
  const underWay = new FairQueue({
    get limit(): number {
      return unread.bytes > MEMORY_POOLS.unreadDownloads ? 1 : PAGES_AT_ONCE;
    },
  });
  const arrived: { page: DownloadedPage; done: () => void }[] = [];
  let wake = (): void => undefined;
  let isFinished = false;
  signal.addEventListener('abort', () => {
    for (const { page } of arrived.splice(0)) unread.bytes -= bytesOf(page);
    wake();
  });

  /** Fetches a page, and waits until it has been read. Returns the tasks that follow from it. */
  async function handOver(task: Task): Promise<Task[]> {
    const size = limit - task.result.count;
    let { result, hits, parts } = await run.fetch(task, size);
    if (result.count > 0 && result.refusal?.includes(TEMPORARILY_UNAVAILABLE))
      ({ result, hits, parts } = await sleep(RETRY_MS).then(() => run.fetch(task, size)));
    signal.throwIfAborted();
    const isLast = !hasMore(result) || result.count >= limit;
    const page = { resource: task.resource, result, hits, offset: task.result.count, isLast };
    unread.bytes += bytesOf(page);
    await new Promise<void>((done) => (arrived.push({ page, done }), wake()));
    unread.bytes -= bytesOf(page);
    return isLast ? parts : [{ ...task, result }, ...parts];
  }

  async function work(url: string, waiting: Task[]): Promise<void> {
    for (let task = waiting.shift(); task; task = waiting.shift()) {
      const current = task;
      waiting.unshift(...(await underWay.run(url, () => handOver(current), signal)));
    }
  }

  // An endpoint's queue gives downloads half of its slots. Further pages would only wait there, and hold up others.
  const byEndpoint = new Map<Resource['endpoint'], Task[]>();
  for (const task of tasks) {
    const { endpoint } = task.resource;
    if (!byEndpoint.get(endpoint)?.push(task)) byEndpoint.set(endpoint, [task]);
  }
  const workers = [...byEndpoint].flatMap(([{ url, maxConcurrentRequests }, waiting]) =>
    Array.from({ length: Math.ceil(maxConcurrentRequests / 2) }, () => work(url, waiting)),
  );
  Promise.all(workers).then(
    () => ((isFinished = true), wake()),
    () => run.stop(),
  );

  for (;;) {
    signal.throwIfAborted();
    const [first] = arrived;
    if (first) {
      yield first.page;
      arrived.shift()?.done();
    } else if (isFinished) return;
    else await new Promise<void>((resolve) => (wake = resolve));
  }
}
