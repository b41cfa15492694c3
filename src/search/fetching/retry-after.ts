import type { UpstreamError } from '../../errors.js';

/** Requests wait in the queue during a `Retry-After` up to this long. During a longer one, they fail at once. */
export const LONGEST_WAIT_MS = 10_000;
/**
 * How many pauses in a row requests wait for. An endpoint that is always busy would otherwise block its queue for ever.
 */
const PAUSES_TO_WAIT_OUT = 2;

/** The pause that an endpoint has asked for with `Retry-After`. */
export class RetryAfterPause {
  isActive = false;
  /** What requests fail with, during a pause that is not waited out. */
  refusal: UpstreamError | undefined;
  private pausesInARow = 0;
  private endsAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly onEnd: () => void) {}

  succeeded(): void {
    this.pausesInARow = 0;
  }

  begin(failure: UpstreamError, waitMs: number): void {
    if (performance.now() + waitMs <= this.endsAt) return;
    this.endsAt = performance.now() + waitMs;
    if (!this.isActive) this.pausesInARow++;
    this.isActive = true;
    if (waitMs > LONGEST_WAIT_MS || this.pausesInARow > PAUSES_TO_WAIT_OUT) this.refusal = failure;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.end(), waitMs).unref();
  }

  private end(): void {
    this.isActive = false;
    this.refusal = undefined;
    this.onEnd();
  }
}
