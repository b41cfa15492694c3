import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './basics.js';

export const readDoc = (name) => readFileSync(join(ROOT, name), 'utf8');

/** The code blocks of a page in that language. */
export const codesIn = (name, language) =>
  [...readDoc(name).matchAll(new RegExp(`\`\`\`${language}\\n([^]*?)\`\`\``, 'g'))].map(([, code]) => code);

export const codeIn = (name, language) => codesIn(name, language)[0];
