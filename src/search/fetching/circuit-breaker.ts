import { summaryOf, UpstreamError } from '../../errors.js';

export const FAILURES_TO_SKIP = 5;
/** Of the failures in a row, so many must be others' than the most frequent caller's before everybody is skipped. */
const FAILURES_OF_OTHERS = 2;
/** A probe may succeed where searches still fail, so after one, two more failures are enough to skip again. */
const FAILURES_AFTER_PROBE = FAILURES_TO_SKIP - 2;
const FIRST_PROBE_MS = 2000;
const LONGEST_PROBE_MS = 60_000;

/**
 * Makes requests fail at once after five failures in a row, until a probe succeeds. Probe intervals double. If the
 * failures may be one caller's doing, only that caller's requests are skipped, unless the first probe fails too.
 * That one waits a moment, since a server that one query brought down is often back at once.
 */
export class CircuitBreaker {
  /** What skipped requests fail with. */
  private refusal: UpstreamError | undefined;
  private skipsAll = false;
  /** The failures since the last success, by the caller whose query may have caused them. */
  private readonly failures = new Map<string | undefined, number>();
  private probeMs = FIRST_PROBE_MS;

  /** `describe` makes the error's text from the last failure's cause. `probe` resolves with whether to resume. */
  constructor(
    private readonly describe: (cause: string) => string,
    private readonly probe: () => Promise<boolean>,
    private readonly shutdown: AbortSignal,
  ) {}

  /** Without a caller, it tells whether everybody's requests are skipped. */
  refusalFor(caller?: string): UpstreamError | undefined {
    return this.skipsAll || (this.failures.get(caller) ?? 0) >= FAILURES_TO_SKIP ? this.refusal : undefined;
  }

  succeeded(): void {
    this.failures.clear();
    this.probeMs = FIRST_PROBE_MS;
  }

  /** `suspect` is the caller, if their query may be the cause. */
  failed({ code, status }: UpstreamError, suspect?: string): void {
    this.failures.set(suspect, (this.failures.get(suspect) ?? 0) + 1);
    let [all, most] = [0, 0];
    for (const [caller, count] of this.failures)
      [all, most] = [all + count, Math.max(most, caller ? count : 0)];
    if (all < FAILURES_TO_SKIP) return;
    this.skipsAll ||= all - most >= FAILURES_OF_OTHERS;
    if (this.refusal || (!this.skipsAll && most < FAILURES_TO_SKIP)) return;
    // Only the kind of failure is passed on, because other users see this message.
    this.refusal = new UpstreamError('skipped', this.describe(summaryOf(code, status)));
    this.scheduleProbe();
  }

  private scheduleProbe(): void {
    setTimeout(() => this.shutdown.aborted || void this.runProbe(), this.probeMs).unref();
    this.probeMs = Math.min(this.probeMs * 2, LONGEST_PROBE_MS);
  }

  private async runProbe(): Promise<void> {
    this.skipsAll = !(await this.probe());
    if (this.skipsAll) return this.scheduleProbe();
    this.refusal = undefined;
    const [suspect] = [...this.failures].reduce((a, b) => (b[1] > a[1] ? b : a), [undefined, 0]);
    if (this.failures.size === 0) return;
    this.failures.clear();
    this.failures.set(suspect, FAILURES_AFTER_PROBE);
  }
}
