import Type, { type TSchema } from 'typebox';
import { XLSX_TYPE } from '../export/xlsx.js';

// For a route's `response`. A plain TypeBox schema there is a JSON body, and the type of what the handler returns. A
// schema with a `title` is listed among the types of the OpenAPI description.

export interface Media {
  content: Record<string, { schema: TSchema }>;
}

/** A body that the handler writes as text, in any of these types. */
export const media = (...types: string[]): Media => ({
  content: Object.fromEntries(types.map((type) => [type, { schema: Type.String() }])),
});

/** JSON that the handler writes piece by piece, since it may be large. */
export const streamed = (schema: TSchema): Media => ({ content: { 'application/json': { schema } } });

export const table = (row: TSchema): Media => ({
  content: { ...media('text/csv', XLSX_TYPE).content, 'application/jsonl': { schema: row } },
});

/** Replies without a body. */
export const empty = <Status extends number>(...statuses: Status[]): Record<Status, Type.TUnsafe<unknown>> =>
  Object.fromEntries(statuses.map((status) => [status, Type.Unsafe({ type: 'null' })])) as Record<
    Status,
    Type.TUnsafe<unknown>
  >;

export const NO_CONTENT = empty(204);
export const REDIRECT = empty(303);
export const UNCHANGED = empty(304);
