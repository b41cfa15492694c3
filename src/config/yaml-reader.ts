import { resolve } from 'node:path';
import { closest, distance } from 'fastest-levenshtein';
import Value from 'typebox/value';
import type { KeyPath, Problem } from './rules.js';

/** The parts of JSON Schema that `schema.ts` uses, and the marks that `fields.ts` adds. */
export interface Field {
  type?: string;
  properties?: Record<string, Field>;
  patternProperties?: Record<string, Field>;
  required?: string[];
  items?: Field;
  enum?: string[];
  default?: unknown;
  expected?: string;
  isPath?: boolean;
  isUrl?: boolean;
  isSecret?: boolean;
  /** Of a mapping: the key that a plain value in its place stands for. */
  shorthandFor?: string;
}

export type Environment = Record<string, string | undefined>;

export interface Reading {
  directory: string;
  environment: Environment;
  problems: Problem[];
}

/** Fills in `${NAME}` and `${NAME:-default}`. Values are filled after parsing, so they cannot change the structure. */
export function substitute(text: string, environment: Environment, onUnset: (name: string) => void): string {
  return text.replace(/\$\{(\w+)(?::-([^}]*))?\}/g, (whole, name: string, fallback?: string) => {
    const value = environment[name] || (fallback ?? environment[name]);
    if (value === undefined) onUnset(name);
    return value ?? whole;
  });
}

function convert(text: string, field: Field): unknown {
  if (field.type === 'boolean') {
    if (/^(true|yes|on)$/i.test(text)) return true;
    return /^(false|no|off)$/i.test(text) ? false : text;
  }
  if (field.type !== 'string')
    return /^-?\d[\d_]*(\.\d+)?$/.test(text) ? Number(text.replaceAll('_', '')) : text;
  return field.enum?.find((value) => value.toLowerCase() === text.toLowerCase()) ?? text;
}

function readScalar(input: unknown, field: Field, key: KeyPath, reading: Reading): unknown {
  if (typeof input === 'object') {
    return void reading.problems.push([key, `it is a list or mapping. Give ${field.expected}.`]);
  }
  const value = typeof input === 'string' ? convert(input, field) : input;
  if (!Value.Check(field, value) || (field.isUrl && !URL.canParse(String(value)))) {
    const shown = field.isSecret ? 'this value' : JSON.stringify(input);
    return void reading.problems.push([key, `${shown} is not valid. Give ${field.expected}.`]);
  }
  return field.isPath ? resolve(reading.directory, String(value)) : value;
}

function unknownKey(name: string, known: string[]): string {
  const nearest = closest(name, known);
  const near = distance(name.toLowerCase(), nearest.toLowerCase()) <= Math.max(2, name.length / 2);
  return `unknown key. ${near ? `Did you mean ${nearest}?` : `The keys here are ${known.join(', ')}.`}`;
}

function readMapping(input: unknown, field: Field, key: KeyPath, reading: Reading): unknown {
  const [anyKey] = Object.values(field.patternProperties ?? {});
  if (typeof input !== 'object' || input === null || Array.isArray(input)) {
    const names = Object.keys(field.properties ?? { NAME: anyKey }).slice(0, 4);
    return void reading.problems.push([key, `give a mapping, with keys such as ${names.join(', ')}.`]);
  }
  const given = new Map(Object.entries(input));
  const fields =
    field.properties ?? Object.fromEntries([...given.keys()].map((name) => [name, anyKey ?? {}]));
  for (const name of given.keys()) {
    if (!Object.hasOwn(fields, name))
      reading.problems.push([[...key, name], unknownKey(name, Object.keys(fields))]);
  }
  const entries = Object.entries(fields).map(([name, inner]): [string, unknown] => {
    const value = fill(given.get(name), [...key, name], reading) ?? inner.default;
    if (value !== undefined) return [name, readFilled(value, inner, [...key, name], reading)];
    if (field.required?.includes(name) || anyKey) {
      reading.problems.push([[...key, name], `it is missing. Give ${inner.expected ?? 'it a value'}.`]);
    }
    return [name, undefined];
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

const UNSET = Symbol('an environment variable is not set');

/** A blank value counts as left out. */
function fill(input: unknown, key: KeyPath, reading: Reading): unknown {
  if (typeof input !== 'string') return input ?? undefined;
  const before = reading.problems.length;
  const text = substitute(input, reading.environment, (name) =>
    reading.problems.push([
      key,
      `the environment has no ${name}. Set that variable, or write the value here.`,
    ]),
  ).trim();
  if (reading.problems.length > before) return UNSET;
  return /^(~|null)?$/.test(text) ? undefined : text;
}

function readFilled(input: unknown, field: Field, key: KeyPath, reading: Reading): unknown {
  if (input === UNSET) return undefined;
  if (field.shorthandFor && typeof input === 'string') {
    const value = readScalar(input, field.properties?.[field.shorthandFor] ?? {}, key, reading);
    return value && readMapping({ [field.shorthandFor]: value }, field, key, reading);
  }
  if (field.type === 'object') return readMapping(input, field, key, reading);
  if (field.type !== 'array') return readScalar(input, field, key, reading);
  const items: unknown[] = Array.isArray(input) ? input : [input];
  return items.flatMap((item, index) => {
    const value = Array.isArray(input) ? fill(item, [...key, index], reading) : item;
    return value === undefined ? [] : [readFilled(value, field.items ?? {}, [...key, index], reading)];
  });
}

/** Turns parsed YAML into the schema's types, with defaults. What does not fit goes to `reading.problems`. */
export function readBySchema(input: unknown, schema: Field, reading: Reading): unknown {
  return readMapping(input ?? {}, schema, [], reading);
}
