import { RequestFailure, type FailureCode } from '../../http/failure.js';

interface Waiter {
  signal: AbortSignal;
  resolve(release: () => void): void;
  reject(reason: unknown): void;
}

/** Failures that tell of the endpoint and not of one query, or that cost us much. */
const OUTAGES: FailureCode[] = [
  'timeout',
  'unreachable',
  'connection-closed',
  'cut-short',
  'certificate',
  'http-status',
  'too-large',
];
const FAILURES_TO_SKIP = 5;
const FIRST_PROBE_MS = 2000;
const LONGEST_PROBE_MS = 60_000;
/** A shorter `Retry-After` is sat out in the queue. During a longer one, requests fail at once. */
export const LONGEST_WAIT_MS = 10_000;
/** In a row. An endpoint that is always busy would otherwise hold its queue for ever. */
const PAUSES_TO_SIT_OUT = 2;

/** The way to one endpoint: its slots go round the callers in turn, and it closes while the endpoint is down. */
export class Lane {
  /** Why requests are being skipped. */
  closure: RequestFailure | undefined;
  private active = 0;
  private readonly queues = new Map<string, Waiter[]>();
  private failures = 0;
  private pauses = 0;
  private readonly blamed = new WeakSet<object>();
  private probeMs = FIRST_PROBE_MS;
  private paused = false;
  private reopensAt = 0;
  private timer: NodeJS.Timeout | undefined;

  /** `probe` rejects while the endpoint is still down. */
  constructor(
    private readonly slots: number,
    private readonly probe: () => Promise<unknown>,
    private readonly shutdown: AbortSignal,
  ) {}

  /** Resolves with a slot, as the function that gives it back. A second call does nothing. */
  acquire(caller: string, signal: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      const queue = this.queues.get(caller) ?? [];
      queue.push({ signal, resolve, reject });
      this.queues.set(caller, queue);
      this.advance();
    });
  }

  private takeSlot(): () => void {
    let held = true;
    this.active++;
    return () => {
      if (!held) return;
      held = false;
      this.active--;
      this.advance();
    };
  }

  succeeded(): void {
    this.failures = 0;
    this.pauses = 0;
    this.probeMs = FIRST_PROBE_MS;
  }

  /** `search` stands for the search that the request belonged to. */
  failed(failure: RequestFailure, search: object): void {
    const { waitMs, status = 0 } = failure;
    if (waitMs !== undefined) return this.holdBack(failure, waitMs);
    // One user's query must not close the endpoint for all. It may well cause a 4xx, or a 500 per resource.
    if ((status > 0 && status < 500) || (status === 500 && this.blamed.has(search))) return;
    this.blamed.add(search);
    if (!OUTAGES.includes(failure.code) || ++this.failures < FAILURES_TO_SKIP || this.closure || this.paused)
      return;
    // Only the kind of failure, since this reaches other users.
    this.closure = new RequestFailure(
      'skipped',
      `the last cause was "${failure.code}"; it is probed until it recovers`,
    );
    this.scheduleProbe();
    this.advance();
  }

  private holdBack(failure: RequestFailure, waitMs: number): void {
    if (performance.now() + waitMs <= this.reopensAt) return;
    this.reopensAt = performance.now() + waitMs;
    if (!this.paused) this.pauses++;
    this.paused = true;
    if (waitMs > LONGEST_WAIT_MS || this.pauses > PAUSES_TO_SIT_OUT) this.closure = failure;
    this.after(waitMs, () => this.reopen());
    this.advance();
  }

  private scheduleProbe(): void {
    this.after(this.probeMs, () => {
      this.probe().then(
        () => {
          // An endpoint may answer the probe and still fail searches, so two more failures close it again.
          this.failures = FAILURES_TO_SKIP - 2;
          if (!this.paused) this.reopen();
        },
        (error: RequestFailure) => {
          if (error.waitMs !== undefined) this.holdBack(error, error.waitMs);
          else if (!this.paused) this.scheduleProbe();
        },
      );
    });
    this.probeMs = Math.min(this.probeMs * 2, LONGEST_PROBE_MS);
  }

  private after(ms: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.shutdown.aborted || action(), ms).unref();
  }

  private reopen(): void {
    this.closure = undefined;
    this.paused = false;
    this.advance();
  }

  /** The first caller in the map is next, and then goes to its end. */
  private advance(): void {
    for (const [caller, queue] of this.queues) {
      if (!this.closure && (this.paused || this.active >= this.slots)) return;
      const waiter = queue.shift();
      this.queues.delete(caller);
      if (queue.length > 0) this.queues.set(caller, queue);
      if (!waiter) continue;
      if (waiter.signal.aborted || this.closure) {
        waiter.reject(waiter.signal.aborted ? waiter.signal.reason : this.closure);
      } else {
        waiter.resolve(this.takeSlot());
      }
    }
  }
}
