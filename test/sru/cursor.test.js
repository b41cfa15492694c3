import fc from 'fast-check';
import t from 'tap';
import { UpstreamError } from '#src/errors.js';
import { nextPage } from '#src/search/paging.js';
import { newCursor, totalOf } from '#src/sru/cursor.js';
import { sruDiagnostic } from '#src/sru/diagnostics.js';
import { fingerprintOf } from '#src/sru/repeats.js';
import { readPrecision, sumOfTotals } from '#src/sru/totals.js';
import { SEEDED } from '../support/basics.js';
import { oddPage, upTo } from '../support/odd-corpus.js';

const numbered = (number) => ({ text: `line ${number}`, marks: [] });

/** Pages to the end, in these sizes by turns. The requests in `outages` get diagnostic 2 or no reply. */
async function pageThrough(habits, sizes, { hitOf = numbered, outages = [] } = {}) {
  let requests = 0;
  const fetch = async (next, size) => {
    const isOut = outages.includes(++requests);
    if (isOut && requests % 2) throw new UpstreamError('timeout');
    const {
      diagnostic,
      numbers = [],
      total,
      precision,
    } = isOut ? { diagnostic: 2 } : oddPage(habits, next, size);
    return {
      numbers,
      fingerprints: numbers.map((number) => fingerprintOf(hitOf(number, requests))),
      recordCount: numbers.length,
      total,
      precision: total === undefined ? 'unknown' : readPrecision(precision),
      diagnostics: diagnostic ? [sruDiagnostic(diagnostic)] : [],
    };
  };
  const [got, losses] = [[], []];
  let cursor = newCursor();
  for (let pages = 0; cursor.more === 'likely'; pages++) {
    if (pages > 1000) throw new Error('the paging does not end');
    const source = { fetch, isThorough: true };
    const { page, step } = await nextPage(source, cursor, sizes[pages % sizes.length]).catch((error) => {
      if (!(error instanceof UpstreamError)) throw error;
      return {};
    });
    if (!step || (step.isRefused && outages.includes(requests))) continue;
    if (step.isRefused) return { got, losses: [...losses, 'refused'], ...totalOf(cursor) };
    got.push(...page.numbers.slice(step.repeated));
    losses.push(...step.losses);
    cursor = JSON.parse(JSON.stringify(step.cursor));
  }
  return { got, losses, ...totalOf(cursor) };
}

const has = fc.oneof(fc.nat(40), fc.nat(700));
const sizes = fc.array(fc.constantFrom(10, 20, 50, 100, 250), { minLength: 1, maxLength: 3 });
const limit = fc.oneof(fc.constantFrom(Infinity, 10, 20, 25, 100), fc.integer({ min: 5, max: 60 }));
const outages = fc.array(fc.integer({ min: 1, max: 12 }), { maxLength: 2 });
const check = async (t, property) => {
  const { counterexample, errorInstance } = await fc.check(property, { ...SEEDED, numRuns: 3000 });
  t.equal(counterexample && `${JSON.stringify(counterexample)} ${errorInstance?.message}`, null);
};
const isEachOnce = (got, has) => got.join() === upTo(has).join();

t.test('whatever an endpoint does, each hit comes once or a loss is stated', async (t) => {
  const habits = fc.record({
    has,
    limit,
    claims: fc.oneof(
      fc.constantFrom(undefined, 'none', 'page length', 'so far'),
      fc.integer({ min: 1, max: 900 }),
    ),
    pastEnd: fc.constantFrom(61, 1, 'empty', 'last page', 'last hits', 'last hit', 'first page'),
    starts: fc.constantFrom('right', 'right', 'by page', 'ignored'),
    precision: fc.constantFrom(undefined, undefined, 'minimum', 'maximum', 'estimate', 'unknown'),
  });
  await check(
    t,
    fc.asyncProperty(habits, sizes, outages, async (endpoint, sizes, outages) => {
      const { got, losses, total, precision } = await pageThrough(endpoint, sizes, { outages });
      if (losses.length > 0) return true;
      if (isEachOnce(got, endpoint.has)) return total === endpoint.has;
      // These hits cannot be reached, and nothing that the endpoint sent shows that they exist.
      const isHidden = endpoint.starts !== 'right' && isEachOnce(got, total);
      // The check of a total that was too low failed.
      const isUnchecked = outages.length > 0 && isEachOnce(got, endpoint.claims);
      if (isHidden || isUnchecked) return true;
      throw new Error(`${got} of ${precision} ${total}`);
    }),
  );
});

t.test(
  'an endpoint that pages correctly loses nothing, though its corpus repeats lines and passages',
  async (t) => {
    const habits = fc.record({
      has,
      limit,
      pastEnd: fc.constantFrom(61, 1, 'empty'),
    });
    const corpora = fc.constantFrom(
      numbered,
      () => numbered(1),
      (number) => numbered(number % 2),
      (number) => numbered(Math.floor(number / 7)),
      ...[3, 9, 10, 20, 30].map((period) => (number) => numbered(number % period)),
      (number) => numbered(((number * number) % 101) % 3),
    );
    await check(
      t,
      fc.asyncProperty(habits, sizes, corpora, outages, async (endpoint, sizes, hitOf, outages) => {
        // After an outage, an error past the end cannot be told from a real one.
        const options = { hitOf, outages: endpoint.pastEnd === 1 ? [] : outages };
        const { got, losses, total } = await pageThrough(endpoint, sizes, options);
        if (!isEachOnce(got, endpoint.has) || losses.length > 0 || total !== endpoint.has)
          throw new Error(`${got.length} ${losses} ${total}`);
      }),
    );
  },
);

t.test('a repeated page is known though its links change', async (t) => {
  const hitOf = (number, request) => ({ ...numbered(number), ref: `urn:${request}:${number}` });
  t.match(await pageThrough({ has: 30, claims: 100, pastEnd: 'last page' }, [10], { hitOf }), {
    got: { length: 30 },
    losses: [/repeats its pages.*reports 100 hits, and sent only 30/],
  });
});

t.test('hits that a growing corpus pushes onto the next page come once', async (t) => {
  // From the second request on, five new hits stand before the others.
  const hitOf = (number, request) => numbered(request === 1 ? number + 5 : number);
  const { got, losses } = await pageThrough({ has: 45, claims: (start) => (start === 1 ? 40 : 45) }, [10], {
    hitOf,
  });
  t.same([got, losses.length], [[...upTo(10), ...upTo(30, 16)], 1]);
});

t.test('pages that overlap by one, and a total that counts hits, are told apart from a loss', async (t) => {
  const page = (fingerprints, recordCount, total) => ({
    fingerprints,
    recordCount,
    total,
    precision: 'exact',
    diagnostics: [],
  });
  async function endOf(fetch) {
    let step = { cursor: newCursor() };
    while (step.cursor.more === 'likely')
      ({ step } = await nextPage({ fetch, isThorough: true }, step.cursor, 10));
    return [totalOf(step.cursor), step.losses];
  }
  const from = (start, size, has) => upTo(Math.min(size, has - start + 1), start);
  const overlapping = async (start, size) =>
    ((hits) => page(hits, hits.length, 40))(from(Math.max(1, start - 1), size, 40));
  t.match(await endOf(overlapping), [
    { total: 41, precision: 'maximum' },
    [/reports 40 hits, and sent more/],
  ]);
  const tripled = async (start, size) =>
    ((records) =>
      page(
        records.flatMap((record) => upTo(3, 3 * record)),
        records.length,
        120,
      ))(from(start, size, 40));
  t.same(await endOf(tripled), [{ total: 120, precision: 'exact' }, []]);
});

t.test('a sum is only as precise as its parts', async (t) => {
  const sum = (...kinds) => sumOfTotals(kinds.map((precision) => ({ total: 5, precision }))).precision;
  t.same(
    [
      sum(),
      sum('exact', 'unknown', 'minimum'),
      sum('exact', 'maximum'),
      sum('minimum', 'maximum'),
      sum('estimate', 'exact'),
    ],
    ['exact', 'minimum', 'maximum', 'estimate', 'estimate'],
  );
});
