import type { Turn } from '../fairness/fair-queue.js';
import type { Log } from '../log/log.js';
import { sruDiagnostic } from '../sru/diagnostics.js';
import type { Diagnostic } from '../sru/model.js';
import { DEFAULT_RECORDS, MAXIMUM_RECORDS, type IncomingParameters } from '../sru/write/request.js';
import type { Denial, Visitor } from './admission.js';
import { denialsOf, named, type Decision } from './context.js';
import { searchOneByOne } from './one-by-one.js';
import { fetchPage, namesIn, type Page } from './page.js';
import { pidsOf, resourcesNamed, withParts, type GuardedResource, type Policy } from './policy.js';
import type { Separation } from './separation.js';
import type { Upstream } from './upstream.js';

const MIXED: Denial = {
  diagnostic: 68,
  reason:
    'This endpoint cannot keep its resources apart, so it answers only those who are admitted to all of them.',
};

/** One caller's search, which trusts the upstream no further than it has shown itself fit. */
export class GuardedSearch {
  constructor(
    private readonly parts: { upstream: Upstream; separation: Separation; policy: Policy; log: Log },
    private readonly visitor: Visitor,
  ) {}

  /** Before an upstream that ignores the context, every search reaches every resource. */
  async widen(decision: Decision): Promise<Decision> {
    const { policy, separation } = this.parts;
    if (!separation.findings.mixes || decision.chosen.length === 0) return decision;
    const guarded = [...withParts(policy.top)].filter(({ rules }) => rules.size > 0);
    const denied = pidsOf([...(await denialsOf(guarded, this.visitor, policy)).keys()]);
    if (denied.length > 0) {
      const diagnostics = [sruDiagnostic(MIXED.diagnostic, MIXED.reason)];
      return { chosen: [], diagnostics, restricted: { granted: [], denied, denial: MIXED } };
    }
    const note = sruDiagnostic(
      59,
      'This endpoint cannot keep its resources apart, so hits may be from others than those asked for.',
    );
    const isEverything = withParts(decision.chosen).size === withParts(policy.top).size;
    return {
      chosen: decision.chosen,
      diagnostics: isEverything ? decision.diagnostics : [...decision.diagnostics, note],
      restricted: { granted: pidsOf(guarded), denied },
    };
  }

  /** Rejects with an `UpstreamError`. */
  async run({ chosen, diagnostics }: Decision, passed: IncomingParameters, turn: Turn): Promise<Page> {
    const { upstream, separation } = this.parts;
    const start = Number(passed.startRecord ?? 1);
    const size = Math.min(Number(passed.maximumRecords ?? DEFAULT_RECORDS), MAXIMUM_RECORDS);
    const page =
      chosen.length > 1 && start > 0 && !separation.takesList(chosen.length) && !separation.findings.mixes
        ? await searchOneByOne(chosen, { start, size }, (pid, startRecord, maximumRecords) =>
            fetchPage(upstream, [pid], { ...passed, startRecord, maximumRecords }, turn),
          )
        : await fetchPage(
            upstream,
            pidsOf(chosen),
            { ...passed, maximumRecords: passed.maximumRecords && size },
            turn,
          );
    if (page.records.length > 0) separation.sawHits();
    return withDiagnostics(await this.withoutClosed(page, withParts(chosen)), diagnostics);
  }

  /** Drops the records that name a resource which is closed to the caller. */
  private async withoutClosed(page: Page, searched: Set<GuardedResource>): Promise<Page> {
    const { policy, log, separation } = this.parts;
    const suspects = page.records.map((record) =>
      resourcesNamed(policy, namesIn(record)).filter((resource) => !searched.has(resource)),
    );
    const closed = await denialsOf([...new Set(suspects.flat())], this.visitor, policy);
    if (closed.size === 0) {
      const isDoubtful =
        separation.hasSentClosed &&
        (await denialsOf([...withParts(policy.top)], this.visitor, policy)).size > 0;
      return isDoubtful ? withOwnTotal(page, page.records) : page;
    }
    separation.hasSentClosed = true;
    const records = page.records.filter(
      (_, index) => !suspects[index]?.some((resource) => closed.has(resource)),
    );
    const pids = named([...closed.keys()]);
    log.warn(
      { dropped: page.records.length - records.length, pids, searched: named([...searched]) },
      'the upstream sent records of resources that are closed to the caller, and they were dropped',
    );
    const why = `Left out: records of ${pids}, which you may not see. The total counts only the hits of this page.`;
    return withDiagnostics(withOwnTotal(page, records), [sruDiagnostic(59, why)]);
  }
}

const withOwnTotal = (page: Page, records: Page['records']): Page => ({
  ...{ ...page, records, total: records.length, precision: 'minimum' },
  ...{ extra: undefined, original: undefined },
});

function withDiagnostics(page: Page, more: Diagnostic[]): Page {
  return more.length === 0
    ? page
    : { ...page, diagnostics: [...page.diagnostics, ...more], original: undefined };
}
