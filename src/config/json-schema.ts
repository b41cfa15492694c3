import type { TSchema } from 'typebox';
import type { Field } from './yaml-reader.js';

const FROM_ENVIRONMENT = { type: 'string', pattern: '\\$\\{\\w+(:-[^}]*)?\\}' };
const BLANK = { type: 'null' };

function mapping({ properties, patternProperties, required = [] }: Field): object {
  const [anyKey] = Object.values(patternProperties ?? {});
  if (anyKey) return { type: 'object', additionalProperties: forEditors(anyKey, false) };
  const isRequired = (name: string): boolean =>
    required.includes(name) && properties?.[name]?.default === undefined;
  const entries = Object.entries(properties ?? {});
  return {
    type: 'object',
    properties: Object.fromEntries(
      entries.map(([name, field]) => [name, forEditors(field, !isRequired(name))]),
    ),
    required: required.filter(isRequired),
    additionalProperties: false,
  };
}

/** Every way in which the loader takes a field. */
function waysToWrite(field: Field): object[] {
  if (field.items)
    return [
      { type: 'array', items: forEditors(field.items, false) },
      ...(field.items.type === 'object' ? [] : waysToWrite(field.items)),
    ];
  if (field.type === 'object')
    return [
      mapping(field),
      ...(field.shorthandFor ? waysToWrite(field.properties?.[field.shorthandFor] ?? {}) : []),
    ];
  const own = Object.entries(field).filter(([name]) =>
    /^(type|enum|pattern|minimum|maximum|minLength)$/.test(name),
  );
  // YAML reads 123 as a number, where any text is taken.
  const isAnyText = field.type === 'string' && !own.some(([name]) => name === 'enum' || name === 'pattern');
  return [
    Object.fromEntries(own),
    { $ref: '#/definitions/fromEnvironment' },
    ...(isAnyText ? [{ type: 'number' }] : []),
  ];
}

function forEditors(field: Field, mayBeBlank: boolean): object {
  const description = field.expected && `Give ${field.expected}.`;
  return {
    description,
    default: field.default,
    anyOf: [...waysToWrite(field), ...(mayBeBlank ? [BLANK] : [])],
  };
}

/** A configuration's schema as JSON Schema, describing the file as people write it. */
export function jsonSchemaOf(schema: TSchema, title: string): object {
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title,
    ...mapping(schema),
    definitions: { fromEnvironment: FROM_ENVIRONMENT },
  };
}
