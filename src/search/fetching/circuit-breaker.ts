import { UpstreamError } from '../../errors.js';

export const FAILURES_TO_SKIP = 5;
const FIRST_PROBE_MS = 2000;
const LONGEST_PROBE_MS = 60_000;

/** Makes requests fail at once after five failures in a row, until a probe succeeds. Probe intervals double. */
export class CircuitBreaker {
  /** What requests fail with while they are skipped. */
  refusal: UpstreamError | undefined;
  private failures = 0;
  private probeMs = FIRST_PROBE_MS;

  /** `describe` makes the error's text from the last failure's code. `probe` resolves with whether to resume. */
  constructor(
    private readonly describe: (code: string) => string,
    private readonly probe: () => Promise<boolean>,
    private readonly shutdown: AbortSignal,
  ) {}

  succeeded(): void {
    this.failures = 0;
    this.probeMs = FIRST_PROBE_MS;
  }

  failed({ code }: UpstreamError): void {
    if (++this.failures < FAILURES_TO_SKIP || this.refusal) return;
    // Only the failure's code is passed on, because other users see this message.
    this.refusal = new UpstreamError('skipped', this.describe(code));
    this.scheduleProbe();
  }

  private scheduleProbe(): void {
    setTimeout(() => this.shutdown.aborted || void this.runProbe(), this.probeMs).unref();
    this.probeMs = Math.min(this.probeMs * 2, LONGEST_PROBE_MS);
  }

  private async runProbe(): Promise<void> {
    if (!(await this.probe())) return this.scheduleProbe();
    // A probe may succeed where searches still fail, so two more failures are enough to skip again.
    this.failures = FAILURES_TO_SKIP - 2;
    this.refusal = undefined;
  }
}
