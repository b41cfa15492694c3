import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Public replies, schemas and metadata of real servers. They are other people's work, and so are kept elsewhere. */
export const SAMPLES = process.env.SAMPLES_DIR;
if (!SAMPLES && process.env.CI) throw new Error('SAMPLES_DIR is not set.');

export const NEEDS_SAMPLES = { skip: !SAMPLES && 'SAMPLES_DIR is not set' };
export const sample = (name) => readFileSync(join(SAMPLES, name));
