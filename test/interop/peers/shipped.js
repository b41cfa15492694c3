import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../support/basics.js';

/** A file of `config/` with only its addresses and paths replaced, each of which must be in it. */
export function shipped(name, replacements = {}) {
  return Object.entries(replacements).reduce(
    (text, [old, replacement]) => {
      if (!text.includes(old)) throw new Error(`config/${name} no longer has ${old}`);
      return text.replaceAll(old, replacement);
    },
    readFileSync(join(ROOT, 'config', name), 'utf8'),
  );
}
