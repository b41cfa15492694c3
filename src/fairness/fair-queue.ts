import { RoundRobin } from './round-robin.js';

/** A caller has as many jobs waiting as they may. */
export class QueueFullError extends Error {}

export interface Turn {
  caller: string;
  /** When it aborts, the turns that wait with it leave the queue. */
  signal?: AbortSignal;
  /** It is served only when no other kind waits, and all such turns together get half of the slots. */
  isBackground?: boolean;
}

/** How many turns may run at once. Call `advance` when the limit has risen. */
export interface Slots {
  readonly limit: number;
  /** Sets the limit that is configured. */
  resize?(slots: number): void;
  /** Called after each change, with the number of turns that run, and that number plus those that wait. */
  report?(active: number, demand: number): void;
}

/** Call `advance` whenever these change their answer. */
export interface QueueRules<T> {
  /** No turn begins while this returns true. */
  isPaused(): boolean;
  /** The error with which `turn` fails without running, if any. Without an argument, the error with which all do. */
  skipReasonFor(turn?: T): Error | undefined;
}

interface Waiter<T> {
  turn: T;
  resolve(release: () => void): void;
  reject(reason: unknown): void;
}

/** Lets a few turns run at a time. Those that wait are served round-robin by caller. */
export class FairQueue<T extends Turn = Turn> {
  private active = 0;
  private activeInBackground = 0;
  private readonly foreground = new RoundRobin<Waiter<T>>();
  private readonly background = new RoundRobin<Waiter<T>>();
  private readonly bySignal = new WeakMap<AbortSignal, Set<Waiter<T>>>();
  private readonly slots: Slots;

  constructor(
    slots: number | Slots,
    private readonly maxWaitingPerCaller = Infinity,
    private readonly rules?: QueueRules<T>,
  ) {
    this.slots = typeof slots === 'number' ? { limit: slots } : slots;
  }

  /** If any turn waits in the foreground, how many do so or run. Otherwise 0. */
  get backlog(): number {
    return this.foreground.size && this.active + this.foreground.size;
  }

  /** Waits for a free slot, and resolves with the function that releases it. Releasing twice does nothing. */
  acquire(turn: T): Promise<() => void> {
    return new Promise((resolve, reject) => {
      const { caller, signal } = turn;
      signal?.throwIfAborted();
      if (this.lineOf(turn).lengthOf(caller) >= this.maxWaitingPerCaller)
        throw new QueueFullError(`${this.maxWaitingPerCaller} of your requests are waiting already.`);
      const waiter = { turn, resolve, reject };
      this.lineOf(turn).push(caller, waiter);
      if (signal) this.waitersWith(signal).add(waiter);
      this.advance();
    });
  }

  async run<R>(this: FairQueue, caller: string, job: () => Promise<R>, signal?: AbortSignal): Promise<R> {
    const release = await this.acquire({ caller, signal });
    try {
      return await job();
    } finally {
      release();
    }
  }

  /** Fails the turns that wait with this signal. */
  reject(signal: AbortSignal, reason: unknown): void {
    const waiters = this.waitersWith(signal);
    for (const waiter of waiters) {
      this.lineOf(waiter.turn).remove(waiter.turn.caller, waiter);
      waiter.reject(reason);
    }
    waiters.clear();
    this.advance();
  }

  /** Starts or rejects as many waiting turns as it can. */
  advance(): void {
    for (let waiter = this.next(); waiter; waiter = this.next()) {
      const { signal } = waiter.turn;
      if (signal) this.waitersWith(signal).delete(waiter);
      const refusal: unknown = signal?.aborted ? signal.reason : this.rules?.skipReasonFor(waiter.turn);
      if (refusal) waiter.reject(refusal);
      else waiter.resolve(this.takeSlot(waiter.turn));
    }
    this.slots.report?.(this.active, this.active + this.foreground.size + this.background.size);
  }

  private next(): Waiter<T> | undefined {
    const line = this.foreground.size > 0 ? this.foreground : this.background;
    const { limit } = this.slots;
    const isFull = this.active >= limit || (line === this.background && this.activeInBackground >= limit / 2);
    return (isFull || this.rules?.isPaused()) && !this.rules?.skipReasonFor() ? undefined : line.shift();
  }

  private lineOf({ isBackground }: T): RoundRobin<Waiter<T>> {
    return isBackground ? this.background : this.foreground;
  }

  private waitersWith(signal: AbortSignal): Set<Waiter<T>> {
    let waiters = this.bySignal.get(signal);
    if (!waiters) {
      this.bySignal.set(signal, (waiters = new Set()));
      signal.addEventListener('abort', () => this.reject(signal, signal.reason));
    }
    return waiters;
  }

  private takeSlot({ isBackground = false }: T): () => void {
    let isHeld = true;
    this.active++;
    if (isBackground) this.activeInBackground++;
    return () => {
      if (!isHeld) return;
      isHeld = false;
      this.active--;
      if (isBackground) this.activeInBackground--;
      this.advance();
    };
  }
}
