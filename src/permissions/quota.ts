import { HttpError } from '../errors.js';

/** `count(*)` and `sum(length(…))` over someone's rows. PostgreSQL gives both as text. */
export interface Usage {
  count: unknown;
  length: unknown;
}

/** Rows may be this long on average. Long ones use up a quota sooner. */
const MEAN_LENGTH = 200;

export const quotaExceeded = (message: string): HttpError => new HttpError(403, 'quota_exceeded', message);

/** Whether one more row, with a text of `length`, would be past a quota of `max` rows. */
export function isPastQuota(usage: Usage, length: number, max: number): boolean {
  return Number(usage.count) >= max || Number(usage.length ?? 0) + length > max * MEAN_LENGTH + 4000;
}
