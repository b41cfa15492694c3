import Type, { type TSchema } from 'typebox';
import { PRECISIONS } from '../sru/totals.js';

// Short names for the schemas that many replies use.

export const Text = Type.String();
export const Count = Type.Number();
export const Flag = Type.Boolean();
export const Texts = Type.Array(Text);
export const Time = Type.String({ description: 'ISO 8601' });
export const Precision = Type.Enum(PRECISIONS, {
  description: 'How the total relates to the true number of hits',
});

export const orNull = <T extends TSchema>(schema: T): Type.TUnion<[T, Type.TNull]> =>
  Type.Union([schema, Type.Null()]);
export const TextOrNull = orNull(Text);
export const OptionalText = Type.Optional(Text);

export const mapOf = <T extends TSchema>(
  values: T,
  options?: object,
): Type.TUnsafe<Record<string, Type.Static<T>>> =>
  Type.Unsafe({ type: 'object', additionalProperties: values, ...options });

/** Fields that share one schema, to spread into an object's. */
export function each<const Names extends string[], T extends TSchema>(
  names: Names,
  schema: T,
): NoInfer<Record<Names[number], T>> {
  return Object.fromEntries(names.map((name) => [name, schema])) as Record<Names[number], T>;
}
