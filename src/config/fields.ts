import Type, { type TArray, type TBoolean, type TNumber, type TObject, type TSchema } from 'typebox';
import type { TInteger, TProperties, TString } from 'typebox';

// The kinds of value that the configuration holds. `expected` completes the sentence "Give …".

const defaulting = (fallback: unknown): object => (fallback === undefined ? {} : { default: fallback });

export const text = (fallback?: string): TString =>
  Type.String({ minLength: 1, expected: 'some text', ...defaulting(fallback) });

export const matching = (pattern: string, expected: string, fallback?: string): TString =>
  Type.String({ pattern, expected, ...defaulting(fallback) });

/** Resolved against the folder of the configuration file. */
export const path = (fallback?: string): TString =>
  Type.String({ minLength: 1, isPath: true, expected: 'a path', ...defaulting(fallback) });

export const url = (): TString =>
  Type.String({
    pattern: '^[Hh][Tt][Tt][Pp][Ss]?://[^\\s#/@?]+([/?][^\\s#]*)?$',
    isUrl: true,
    expected: 'an http or https URL without user name or fragment, such as https://example.org/',
  });

export const secret = (): TString =>
  Type.String({ minLength: 16, isSecret: true, expected: 'a random secret of 16 characters or more' });

export const flag = (fallback: boolean): TBoolean =>
  Type.Boolean({ default: fallback, expected: 'true or false' });

export const whole = (minimum: number, maximum: number, fallback?: number): TInteger =>
  Type.Integer({
    minimum,
    maximum,
    expected: `a whole number from ${minimum} to ${maximum}`,
    ...defaulting(fallback),
  });

export const amount = (minimum: number, maximum: number, fallback: number): TNumber =>
  Type.Number({ minimum, maximum, default: fallback, expected: `a number from ${minimum} to ${maximum}` });

export const oneOf = <const T extends string>(values: readonly T[], fallback?: T): Type.TUnsafe<T> =>
  Type.Unsafe<T>({
    type: 'string',
    enum: values,
    expected: `one of ${values.join(', ')}`,
    ...defaulting(fallback),
  });

export const list = <T extends TSchema>(item: T, fallback: unknown[] = []): TArray<T> =>
  Type.Array(item, { default: fallback });

/** A mapping that may be left out, whereupon its keys take their defaults. */
export const section = <T extends TProperties>(properties: T): TObject<T> =>
  Type.Object(properties, { default: {} });
