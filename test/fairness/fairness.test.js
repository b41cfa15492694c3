import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import t from 'tap';
import { FairCache } from '#src/fairness/fair-cache.js';
import { FairQueue } from '#src/fairness/fair-queue.js';
import { fairShare } from '#src/fairness/fair-share.js';
import { JobThread } from '#src/fairness/job-thread.js';
import { TimeSlicer } from '#src/fairness/time-slicer.js';
import { SEEDED, temporaryFolder } from '../support/basics.js';
import { gate } from '../support/endpoint.js';

/** A key's first letter is its owner, and a capital one means that the entry is in use. */
function cacheOf(entries) {
  const evicted = [];
  const cache = new FairCache({
    maxSize: 100,
    isInUse: (key) => /^[A-Z]/.test(key),
    onEvict: (key) => evicted.push(key),
  });
  for (const [key, size] of Object.entries(entries)) cache.set(key, key, key[0].toLowerCase(), size);
  return { cache, evicted };
}

t.test('a full cache evicts from its heaviest owner', async (t) => {
  const outcome = (entries, owner, size) => {
    const { cache, evicted } = cacheOf(entries);
    return [cache.makeRoom(owner, size), ...evicted];
  };
  t.same(outcome({ v1: 10, a1: 25, a2: 25, b1: 40 }, 'v', 5), [true, 'a1']);
  t.same(outcome({ v1: 10, a1: 25, a2: 25 }, 'a', 5), [true, 'a1'], 'one owner gets half');
  t.same(outcome({ a1: 1, a2: 24, a3: 25 }, 'a', 5), [true, 'a2'], "an owner's small entries go last");
  t.same(outcome({ v1: 10, A1: 45, B1: 45 }, 'a', 5), [false], 'a light owner does not pay for heavy ones');
  t.same(outcome({ v1: 10, A1: 46, B1: 44 }, 'v', 5), [true, 'A1'], 'what a heavier owner is using can go');
  const { cache, evicted } = cacheOf({ a1: 25, a2: 25 });
  cache.get('a1');
  t.same([cache.makeRoom('a', 5), evicted], [true, ['a2']], 'the least recently used goes first');
});

t.test(
  'a cache never holds more than its size, and a small owner is never evicted by large ones',
  async (t) => {
    const addition = fc.tuple(
      fc.constantFrom('a', 'b', 'c', 'A', 'B', 'C'),
      fc.integer({ min: 10, max: 60 }),
    );
    const details = fc.check(
      fc.property(fc.array(addition, { maxLength: 60 }), (additions) => {
        const { cache } = cacheOf({ v: 2 });
        const sizes = { v: 2 };
        return additions.every(([letter, size], index) => {
          const owner = letter.toLowerCase();
          if (cache.makeRoom(owner, size))
            cache.set(letter + index, letter + index, owner, (sizes[letter + index] = size));
          return (
            cache.peek('v') === 'v' && [...cache.values()].reduce((sum, key) => sum + sizes[key], 0) <= 100
          );
        });
      }),
      SEEDED,
    );
    t.equal(details.counterexample, null);
  },
);

t.test('a fair share cuts only the largest demands', async (t) => {
  t.same(
    [fairShare([90, 10, 50], 100), fairShare([10, 20], 100), fairShare([], 0)],
    [45, Infinity, Infinity],
  );
});

t.test("a queue serves callers in turn, bounds each one's wait, and skips what was abandoned", async (t) => {
  const queue = new FairQueue(1, 3);
  const [order, held, gone] = [[], gate(), new AbortController()];
  const job = (name, signal) => queue.run(name[0], async () => order.push(name), signal);
  const jobs = [queue.run('a', () => held), job('a1'), job('a2'), job('a3'), job('b1')];
  await t.rejects(job('a4'), /3 of your requests are waiting/);
  const abandoned = job('c1', gone.signal);
  gone.abort();
  await t.rejects(abandoned, { name: 'AbortError' });
  held.open();
  await Promise.all(jobs);
  t.same(order, ['a1', 'b1', 'a2', 'a3']);
});

t.test('turns go round the callers, and the event loop runs between slices', async (t) => {
  const slicer = new TimeSlicer();
  const order = [];
  const work = async (name) => {
    await slicer.nextSlice(name[0]);
    order.push(name);
    if (name === 'a1') setImmediate(() => order.push('loop'));
    for (const end = performance.now() + 5; performance.now() < end;);
  };
  await Promise.all(['a1', 'a2', 'a3', 'b1'].map(work));
  t.same(order, ['a1', 'loop', 'b1', 'a2', 'a3']);
});

t.test('a job that takes too long or too much memory fails alone', async (t) => {
  const source = `export default (job) => {
      const kept = [];
      while (job === 'spin');
      while (job === 'grow') kept.push(Array(1e5).fill(job));
      return job;
    };`;
  const file = join(temporaryFolder(), 'job.mjs');
  writeFileSync(file, source);
  const threadWith = (timeoutMs) =>
    new JobThread({
      module: pathToFileURL(file),
      resourceLimits: { maxOldGenerationSizeMb: 32 },
      timeoutMs,
      idleMs: 100,
    });
  await t.rejects(
    threadWith(200).run('a', () => 'spin'),
    /takes over 0.2 s/,
  );
  const thread = threadWith(60_000);
  await t.rejects(
    thread.run('a', () => 'grow'),
    /too much memory/,
  );
  t.equal(await thread.run('b', () => 'next'), 'next');
});

t.test('a thread that dies, also as it starts, fails its job with the cause, and is replaced', async (t) => {
  const file = join(temporaryFolder(), 'job.mjs');
  const thread = new JobThread({
    module: pathToFileURL(file),
    resourceLimits: {},
    timeoutMs: 60_000,
    idleMs: 100,
  });
  const deaths = ['process.exit(0)', 'throw new Error("broken")', 'export default () => process.exit(1)'];
  for (const source of deaths) {
    writeFileSync(file, source);
    await t.rejects(
      thread.run('a', () => 'job'),
      /thread ended|exited|broken/,
      source,
    );
  }
  writeFileSync(file, 'export default (job) => job');
  t.equal(await thread.run('a', () => 'next'), 'next');
});
