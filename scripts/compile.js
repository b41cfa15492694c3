// The steps that the build and the development loop share. Paths start at the project's root, where npm runs them.
import { cpSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

export const TSC = createRequire(import.meta.url).resolve('typescript/bin/tsc');

/** The service, and the scripts of its pages, which have the browser's types in place of Node's. */
export const PROJECTS = ['.', 'src/views/browser'];

export const STYLES = 'views/browser/style.css';

export function copyStyles() {
  cpSync(join('src', STYLES), join('dist', STYLES));
}

/** Removes what was compiled from a file that has since been moved or deleted. */
export function removeOrphans() {
  if (!existsSync('dist')) return;
  for (const name of readdirSync('dist', { recursive: true })) {
    const source = name.replace(/\.(js|js\.map|d\.ts)$/, '.ts');
    if (!name.endsWith('.tsbuildinfo') && !existsSync(join('src', source)))
      rmSync(join('dist', name), { recursive: true, force: true });
  }
}
