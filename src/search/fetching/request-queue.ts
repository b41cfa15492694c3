import type { UpstreamError } from '../../errors.js';

/** The requests of one search, or of one "load more", to one endpoint. */
export interface RequestGroup {
  signal: AbortSignal;
}

export interface QueuedRequest {
  caller: string;
  group: RequestGroup;
  resource: { id: string };
  /** It is served only when no other kind of request waits, and all such requests together get half of the slots. */
  isBackground?: boolean;
}

export interface QueueRules {
  /** No request leaves the queue while this returns true. */
  isPaused(): boolean;
  /**
   * The error with which `request` fails without being sent, if any. Without an argument, the error with which all do.
   */
  skipReasonFor(request?: QueuedRequest): UpstreamError | undefined;
}

/** How many requests this node may have in flight at one endpoint. */
export interface Slots {
  readonly limit: number;
  /** Called after each change, with the number of requests in flight, and that number plus those that wait. */
  report?(active: number, demand: number): void;
}

interface Waiter {
  request: QueuedRequest;
  resolve(release: () => void): void;
  reject(reason: unknown): void;
}

/** Limits the number of concurrent requests to one endpoint. Waiting callers are served round-robin. */
export class RequestQueue {
  private active = 0;
  private activeInBackground = 0;
  private waiting = 0;
  private readonly foreground = new Map<string, Waiter[]>();
  private readonly background = new Map<string, Waiter[]>();
  private readonly watchedForAbort = new WeakSet<RequestGroup>();

  constructor(
    private readonly slots: Slots,
    private readonly rules: QueueRules,
  ) {}

  /** Waits for a free slot, and resolves with the function that releases it. Releasing twice does nothing. */
  acquire(request: QueuedRequest): Promise<() => void> {
    const { caller, group, isBackground } = request;
    const waitersByCaller = isBackground ? this.background : this.foreground;
    return new Promise((resolve, reject) => {
      const waiters = waitersByCaller.get(caller) ?? [];
      waiters.push({ request, resolve, reject });
      waitersByCaller.set(caller, waiters);
      this.waiting++;
      this.advance();
      if (waiters.length === 0 || this.watchedForAbort.has(group)) return;
      this.watchedForAbort.add(group);
      group.signal.addEventListener('abort', () => this.rejectGroup(group, group.signal.reason));
    });
  }

  /** Fails the waiting requests of one group. */
  rejectGroup(group: RequestGroup, reason: unknown): void {
    for (const waitersByCaller of [this.foreground, this.background])
      for (const [caller, waiters] of waitersByCaller) {
        const others = waiters.filter(({ request }) => request.group !== group);
        if (others.length === waiters.length) continue;
        for (const waiter of waiters) if (waiter.request.group === group) waiter.reject(reason);
        this.waiting -= waiters.length - others.length;
        if (others.length > 0) waitersByCaller.set(caller, others);
        else waitersByCaller.delete(caller);
      }
    this.report();
  }

  /**
   * Starts or rejects as many waiting requests as it can. Call it whenever the `QueueRules` change their answer. The
   * first caller in the map is served next, and then moves to the end.
   */
  advance(): void {
    this.serve(this.foreground);
    if (this.foreground.size === 0) this.serve(this.background);
    this.report();
  }

  private report(): void {
    this.slots.report?.(this.active, this.active + this.waiting);
  }

  private serve(waitersByCaller: Map<string, Waiter[]>): void {
    for (const [caller, waiters] of waitersByCaller) {
      const isFull =
        this.active >= this.slots.limit ||
        (waitersByCaller === this.background && this.activeInBackground >= this.slots.limit / 2);
      if (!this.rules.skipReasonFor() && (this.rules.isPaused() || isFull)) return;
      const waiter = waiters.shift();
      waitersByCaller.delete(caller);
      if (waiters.length > 0) waitersByCaller.set(caller, waiters);
      if (!waiter) continue;
      this.waiting--;
      const { signal } = waiter.request.group;
      const refusal: unknown = signal.aborted ? signal.reason : this.rules.skipReasonFor(waiter.request);
      if (refusal) waiter.reject(refusal);
      else waiter.resolve(this.takeSlot(waiter.request));
    }
  }

  private takeSlot({ isBackground = false }: QueuedRequest): () => void {
    let isAcquired = true;
    this.active++;
    if (isBackground) this.activeInBackground++;
    return () => {
      if (!isAcquired) return;
      isAcquired = false;
      this.active--;
      if (isBackground) this.activeInBackground--;
      this.advance();
    };
  }
}
