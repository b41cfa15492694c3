import { UpstreamError } from '../../errors.js';

export const FAILURES_TO_SKIP = 5;
const FIRST_PROBE_MS = 2000;
const LONGEST_PROBE_MS = 60_000;

/** Makes requests fail at once after five failures in a row, until a probe succeeds. Probe intervals double. */
export class CircuitBreaker {
  /** What requests fail with while they are skipped. */
  private refusal: UpstreamError | undefined;
  /** The caller whose queries may have caused all the failures. Only their requests are skipped. */
  private suspect: string | undefined;
  private failures = 0;
  private probeMs = FIRST_PROBE_MS;

  /** `describe` makes the error's text from the last failure's code. `probe` resolves with whether to resume. */
  constructor(
    private readonly describe: (code: string) => string,
    private readonly probe: () => Promise<boolean>,
    private readonly shutdown: AbortSignal,
  ) {}

  /** Without a caller, it tells whether everybody's requests are skipped. */
  refusalFor(caller?: string): UpstreamError | undefined {
    return this.suspect === undefined || this.suspect === caller ? this.refusal : undefined;
  }

  succeeded(): void {
    this.failures = 0;
    this.probeMs = FIRST_PROBE_MS;
  }

  /** `suspect` is the caller, if their query may be the cause. */
  failed({ code }: UpstreamError, suspect?: string): void {
    if (this.failures === 0 && !this.refusal) this.suspect = suspect;
    else if (this.suspect !== suspect) this.suspect = undefined;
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
