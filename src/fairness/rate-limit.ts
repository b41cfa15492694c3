import { LRUCache } from 'lru-cache';
import type { Clock } from '../clock.js';
import { HttpError, retryAfter } from '../errors.js';

const MINUTE = 60_000;

/** Returns a function that counts one use by a caller, and refuses it past `perMinute`. */
export function rateLimit(what: string, perMinute: number, now: Clock): (caller: string) => void {
  const windows = new LRUCache<string, { endsAt: number; count: number }>({ max: 50_000 });
  return (caller) => {
    let window = windows.get(caller);
    if (!window || window.endsAt <= now())
      windows.set(caller, (window = { endsAt: now() + MINUTE, count: 0 }));
    if (++window.count > perMinute) {
      const message = `Too many ${what}: the limit is ${perMinute} per minute. Wait a moment and try again.`;
      throw new HttpError(429, 'too_many_requests', message, retryAfter((window.endsAt - now()) / 1000));
    }
  };
}
