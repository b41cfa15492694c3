import { RequestFailure, type FailureCode } from '../../http/failure.js';

interface Waiter {
  signal: AbortSignal;
  resolve(release: () => void): void;
  reject(reason: unknown): void;
}

/**
 * What a failure tells of. A `heavy query` or an `odd query` can fail at every resource of a sound endpoint,
 * and the heavy one costs much each time.
 */
function suspectOf({
  code,
  status = 0,
}: RequestFailure): 'endpoint' | 'heavy query' | 'odd query' | undefined {
  if (code === 'timeout' || code === 'too-large' || status === 504) return 'heavy query';
  if (code === 'bad-reply' || code === 'redirect' || status === 500) return 'odd query';
  return status > 500 || OUTAGES.includes(code) ? 'endpoint' : undefined;
}

const OUTAGES: FailureCode[] = ['unreachable', 'connection-closed', 'cut-short', 'certificate'];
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
  private readonly blamed = new WeakSet<AbortSignal>();
  /** Of each search, in a row. */
  private readonly heavyFailures = new WeakMap<AbortSignal, number>();
  private readonly watched = new WeakSet<AbortSignal>();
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
      if (queue.length === 0 || this.watched.has(signal)) return;
      this.watched.add(signal);
      signal.addEventListener('abort', () => this.dismiss(signal, signal.reason));
    });
  }

  /** Ends the waiting of one search. */
  private dismiss(search: AbortSignal, reason: unknown): void {
    for (const [caller, queue] of this.queues) {
      const others = queue.filter(({ signal }) => signal !== search);
      if (others.length === queue.length) continue;
      for (const waiter of queue) if (waiter.signal === search) waiter.reject(reason);
      if (others.length > 0) this.queues.set(caller, others);
      else this.queues.delete(caller);
    }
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

  /** A search is known by its signal, here and in `failed`. */
  succeeded(search: AbortSignal): void {
    this.heavyFailures.delete(search);
    this.failures = 0;
    this.pauses = 0;
    this.probeMs = FIRST_PROBE_MS;
  }

  failed(failure: RequestFailure, search: AbortSignal): void {
    if (failure.waitMs !== undefined) return this.holdBack(failure, failure.waitMs);
    const suspect = suspectOf(failure);
    if (suspect === 'heavy query') this.countHeavyFailure(failure, search);
    // One query must not close the endpoint for all, so what it may have caused counts once.
    if (!suspect || (suspect !== 'endpoint' && this.blamed.has(search))) return;
    this.blamed.add(search);
    if (++this.failures < FAILURES_TO_SKIP || this.closure || this.paused) return;
    // Only the kind of failure, since this reaches other users.
    this.closure = new RequestFailure(
      'skipped',
      `the last cause was "${failure.code}"; it is probed until it recovers`,
    );
    this.scheduleProbe();
    this.advance();
  }

  private countHeavyFailure({ code }: RequestFailure, search: AbortSignal): void {
    const failures = (this.heavyFailures.get(search) ?? 0) + 1;
    this.heavyFailures.set(search, failures);
    if (failures < FAILURES_TO_SKIP) return;
    const why = `this query failed there ${FAILURES_TO_SKIP} times in a row, last with "${code}"`;
    this.dismiss(search, new RequestFailure('skipped', why));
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
