import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './basics.js';

export const readDoc = (name) => readFileSync(join(ROOT, name), 'utf8');

/** The first code block of a page in that language. */
export const codeIn = (name, language) =>
  new RegExp(`\`\`\`${language}\\n([^]*?)\`\`\``).exec(readDoc(name))[1];
