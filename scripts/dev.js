// Runs the demo, and restarts it when a file in src/ changes. Its arguments go to the demo command.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { watch } from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { copyStyles, PROJECTS, removeOrphans, STYLES, TSC } from './compile.js';

/** The projects that are being compiled, or have errors. The demo restarts when there is none. */
const unready = new Set(PROJECTS);
let demo;
let timer;
let restarts = Promise.resolve();

async function restart() {
  if (unready.size > 0) return;
  if (demo?.kill()) await once(demo, 'exit');
  removeOrphans();
  copyStyles();
  demo = spawn(process.execPath, ['dist/cli/main.js', 'demo', ...process.argv.slice(2)], {
    stdio: 'inherit',
  });
}

/** An editor may save a file in several steps. */
function restartSoon() {
  clearTimeout(timer);
  timer = setTimeout(() => (restarts = restarts.then(restart)), 200);
}

const compilers = PROJECTS.map((project) => {
  const options = ['--project', project, '--watch', '--preserveWatchOutput', '--locale', 'en'];
  const compiler = spawn(process.execPath, [TSC, ...options], { stdio: ['ignore', 'pipe', 'inherit'] });
  createInterface(compiler.stdout).on('line', (line) => {
    if (line) console.log(line);
    if (line.includes('File change detected')) unready.add(project);
    if (line.includes('Found 0 errors') && unready.delete(project)) restartSoon();
  });
  return compiler;
});
watch(dirname(join('src', STYLES)), (_event, name) => name?.endsWith('.css') && restartSoon());

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => {
    for (const child of [demo, ...compilers]) child?.kill();
    process.exit();
  });
}
