import { dirname, resolve } from 'node:path';
import type { Static, TSchema } from 'typebox';
import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, type Document } from 'yaml';
import { messageOf, SetupError } from '../errors.js';
import { readText } from './files.js';
import { findProblems, type KeyPath, type Problem } from './rules.js';
import { ConfigSchema, isPostgresUrl, type Config } from './schema.js';
import { readBySchema, type Environment } from './yaml-reader.js';

export interface YamlFile {
  /** Every scalar is a string, so that a secret such as `0012` stays as it was written. */
  data: unknown;
  /** The line of a key, or of the nearest one above it that exists. */
  lineOf: (key: KeyPath) => number;
}

function offsetOf(document: Document, key: KeyPath): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const step of key) {
    const pair = isMap(node)
      ? node.items.find((item) => isScalar(item.key) && item.key.value === step)
      : undefined;
    node = pair ? pair.value : isSeq(node) ? node.items[Number(step)] : undefined;
    const place = pair?.key ?? node;
    if (isNode(place)) offset = place.range?.[0] ?? offset;
  }
  return offset;
}

/** A line up to its value. Text that was copied from a web page may have no-break spaces there. */
const LINE_START = /^[ \u00a0-]*([\w.-]+:\u00a0)?/gm;

export function parseYaml(saved: string, file: string): YamlFile {
  const text = saved.replace(LINE_START, (start) => start.replaceAll('\u00a0', ' '));
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, schema: 'failsafe', merge: true, prettyErrors: false });
  const [error] = document.errors;
  if (error) {
    const lines = text.split('\n');
    const fence = lines.findIndex((line) => line.trimStart().startsWith('```')) + 1;
    if (fence > 0) {
      throw new SetupError(
        `${file}, line ${fence}: this is a Markdown fence, not YAML. Remove the lines with \`\`\`.`,
      );
    }
    const { line } = lineCounter.linePos(error.pos[0]);
    const hint = /[[{].*[^"']\$\{/.test(lines[line - 1] ?? '') ? ' Put "${…}" in quotes here.' : '';
    throw new SetupError(`${file}, line ${line}: this is not valid YAML: ${error.message}.${hint}`);
  }
  try {
    return { data: document.toJS(), lineOf: (key) => lineCounter.linePos(offsetOf(document, key)).line || 1 };
  } catch (cause) {
    throw new SetupError(`${file}: this is not valid YAML: ${messageOf(cause)}.`);
  }
}

export function keyName(key: KeyPath): string {
  const steps = key.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step}`));
  return steps.join('').slice(1) || 'the file';
}

/** Reads a file by its schema. Throws a `SetupError` that lists every problem with its key, line and remedy. */
export function parseBySchema<Schema extends TSchema>(
  schema: Schema,
  /** Finds what is wrong between keys that are each valid. `written` is the file before defaults and blanks. */
  rules: (config: Static<Schema>, written: unknown) => Iterable<Problem>,
  text: string,
  file: string,
  environment: Environment,
): Static<Schema> {
  const { data, lineOf } = parseYaml(text, file);
  const problems: Problem[] = [];
  const reading = { directory: dirname(resolve(file)), environment, problems };
  const config = readBySchema(data, schema, reading) as Static<Schema>;
  if (problems.length === 0) problems.push(...rules(config, data));
  if (problems.length === 0) return config;
  throw new SetupError(
    problems.map(([key, message]) => `${file}, line ${lineOf(key)}: ${keyName(key)}: ${message}`).join('\n'),
  );
}

export function parseConfig(text: string, file: string, environment: Environment = process.env): Config {
  const config = parseBySchema(ConfigSchema, findProblems, text, file, environment);
  return isPostgresUrl(config.database)
    ? config
    : { ...config, database: resolve(dirname(file), config.database) };
}

export async function loadConfig(file: string): Promise<Config> {
  return parseConfig(await readText(file), file);
}
