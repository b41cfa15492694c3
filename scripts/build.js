// Compiles src/ into dist/. Only what has changed is compiled again.
import { spawnSync } from 'node:child_process';
import { copyStyles, PROJECTS, removeOrphans, TSC } from './compile.js';

removeOrphans();
for (const project of PROJECTS) {
  const { status } = spawnSync(process.execPath, [TSC, '--project', project], { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}
copyStyles();
