import { LRUCache } from 'lru-cache';
import type { Clock } from '../clock.js';
import { HttpError, retryAfter } from '../errors.js';
import { MINUTE_MS } from '../units.js';

/** A caller's uses in the minute that began with the first of them. */
export interface RateWindow {
  endsAt: number;
  count: number;
}

/** Counts one use by a caller, and rejects with an `HttpError` past the limit. */
export type RateLimit = (caller: string) => Promise<void>;

/** With `countShared`, the count is that of all nodes. A caller who is past the limit costs it no further calls. */
export function rateLimit(
  what: string,
  perMinute: number,
  now: Clock,
  countShared?: (caller: string) => Promise<RateWindow>,
): RateLimit {
  const windows = new LRUCache<string, RateWindow>({ max: 50_000 });
  return async (caller) => {
    let window = windows.get(caller);
    if (!window || window.endsAt <= now())
      windows.set(caller, (window = { endsAt: now() + MINUTE_MS, count: 0 }));
    let count = ++window.count;
    if (countShared && count <= perMinute) {
      const shared = await countShared(caller).catch((error: unknown) => {
        window.count--;
        throw error;
      });
      ({ count } = shared);
      window.endsAt = shared.endsAt;
      window.count = Math.max(window.count, count);
    }
    if (count > perMinute) {
      const message = `Too many ${what}: the limit is ${perMinute} per minute. Wait a moment and try again.`;
      throw new HttpError(429, 'too_many_requests', message, retryAfter((window.endsAt - now()) / 1000));
    }
  };
}
