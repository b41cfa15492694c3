import type { UpstreamError } from '../../errors.js';

/** The requests of one search, or of one "load more", to one endpoint. */
export interface RequestGroup {
  signal: AbortSignal;
}

export interface QueuedRequest {
  caller: string;
  group: RequestGroup;
  resource: { id: string };
}

export interface QueueRules {
  /** No request leaves the queue while this holds. */
  isPaused(): boolean;
  /** Why a request, or with none every request, fails without being sent. */
  refusalFor(request?: QueuedRequest): UpstreamError | undefined;
}

interface Waiter {
  request: QueuedRequest;
  resolve(release: () => void): void;
  reject(reason: unknown): void;
}

/** Limits how many requests are at one endpoint at once. Callers who wait are served in rotation. */
export class RequestQueue {
  private active = 0;
  private readonly waitersByCaller = new Map<string, Waiter[]>();
  private readonly watchedForAbort = new WeakSet<RequestGroup>();

  constructor(
    private readonly slots: number,
    private readonly rules: QueueRules,
  ) {}

  /** Resolves with a slot, as the function that gives it back. A second call does nothing. */
  acquire(request: QueuedRequest): Promise<() => void> {
    const { caller, group } = request;
    return new Promise((resolve, reject) => {
      const waiters = this.waitersByCaller.get(caller) ?? [];
      waiters.push({ request, resolve, reject });
      this.waitersByCaller.set(caller, waiters);
      this.advance();
      if (waiters.length === 0 || this.watchedForAbort.has(group)) return;
      this.watchedForAbort.add(group);
      group.signal.addEventListener('abort', () => this.rejectGroup(group, group.signal.reason));
    });
  }

  /** Fails the waiting requests of one group. */
  rejectGroup(group: RequestGroup, reason: unknown): void {
    for (const [caller, waiters] of this.waitersByCaller) {
      const others = waiters.filter(({ request }) => request.group !== group);
      if (others.length === waiters.length) continue;
      for (const waiter of waiters) if (waiter.request.group === group) waiter.reject(reason);
      if (others.length > 0) this.waitersByCaller.set(caller, others);
      else this.waitersByCaller.delete(caller);
    }
  }

  /** To be called when the rules give another answer. The first caller in the map is next, and then goes to its end. */
  advance(): void {
    for (const [caller, waiters] of this.waitersByCaller) {
      if (!this.rules.refusalFor() && (this.rules.isPaused() || this.active >= this.slots)) return;
      const waiter = waiters.shift();
      this.waitersByCaller.delete(caller);
      if (waiters.length > 0) this.waitersByCaller.set(caller, waiters);
      if (!waiter) continue;
      const { signal } = waiter.request.group;
      const refusal: unknown = signal.aborted ? signal.reason : this.rules.refusalFor(waiter.request);
      if (refusal) waiter.reject(refusal);
      else waiter.resolve(this.takeSlot());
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
}
