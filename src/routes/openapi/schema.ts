/** JSON Schema, in the part of it that the description of our replies uses. */
export interface Schema {
  $ref?: string;
  type?: string | string[];
  description?: string;
  enum?: readonly unknown[];
  default?: unknown;
  properties?: Record<string, Schema>;
  required?: string[];
  additionalProperties?: Schema | boolean;
  items?: Schema;
  anyOf?: Schema[];
}

export const text: Schema = { type: 'string' };
export const number: Schema = { type: 'number' };
export const flag: Schema = { type: 'boolean' };
export const oneOf = (...values: readonly string[]): Schema => ({ type: 'string', enum: values });
export const list = (items: Schema): Schema => ({ type: 'array', items });
export const texts = list(text);
export const mapOf = (values: Schema): Schema => ({ type: 'object', additionalProperties: values });
export const either = (...anyOf: Schema[]): Schema => ({ anyOf });
export const orNull = (schema: Schema): Schema => either(schema, { type: 'null' });
export const textOrNull: Schema = { type: ['string', 'null'] };
export const described = (schema: Schema, description: string): Schema => ({ ...schema, description });
export const named = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` });

/** A key may list several names, parted by spaces. A name that ends in "?" is optional. */
export function object(fields: Record<string, Schema>): Schema {
  const entries = Object.entries(fields).flatMap(([names, schema]) =>
    names.split(' ').map((name) => [name, schema] as const),
  );
  return {
    type: 'object',
    properties: Object.fromEntries(entries.map(([name, schema]) => [name.replace('?', ''), schema])),
    required: entries.map(([name]) => name).filter((name) => !name.endsWith('?')),
  };
}
