import { FieldError } from '../errors.js';
import { DAY_MS } from '../units.js';

const FORMAT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:\d\d)?)?$/i;

/** Reads a date or a time of ISO 8601, in UTC unless it names a zone. A date stands for its day's start or end. */
export function momentOf(text: string, field: string, side: 'start' | 'end'): number {
  const [, date, time, zone = 'Z'] = FORMAT.exec(text.trim()) ?? [];
  const moment = Date.parse(`${date}T${time ?? '00:00'}${zone.toUpperCase()}`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(moment) || new Date(`${date}T00:00Z`).toISOString().slice(0, 10) !== date)
    throw new FieldError(
      field,
      `Give "${field}" as a date such as 2030-06-30, or a time such as 2030-06-30T12:00Z.`,
    );
  return !time && side === 'end' ? moment + DAY_MS : moment;
}

/** The end that an owner gives to an access or an invitation. */
export function futureEnd(text: string, now: number): number {
  const end = momentOf(text, 'until', 'end');
  if (end <= now) throw new FieldError('until', 'That end has passed. Give a later one.');
  return end;
}

export const isoOf = (moment: number | null | undefined): string | undefined =>
  typeof moment === 'number' ? new Date(moment).toISOString() : undefined;
