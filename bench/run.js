// Usage: npm run bench [-- PART...]. Exits with 1 if a target is missed.
import { cpus } from 'node:os';
import { admin } from './admin.js';
import { capacity } from './capacity.js';
import { classroom } from './classroom.js';
import { cost, cpu } from './cost.js';
import { guard } from './guard.js';
import { harvest } from './harvest.js';
import { hostile } from './hostile.js';
import { latency } from './latency.js';
import { holders, licences } from './licences.js';
import { metadata } from './metadata.js';
import { page } from './page.js';
import { sample } from './sample.js';
import { soak } from './soak.js';
import { cold } from './cold.js';
import { federation } from './federation.js';
import { postgres } from './postgres.js';

const PARTS = {
  cost,
  cpu,
  cold,
  licences,
  holders,
  postgres,
  capacity,
  federation,
  classroom,
  latency,
  metadata,
  soak,
  hostile,
  harvest,
  sample,
  admin,
  page,
  guard,
};
const chosen =
  process.argv.length > 2
    ? process.argv.slice(2)
    : Object.keys(PARTS).filter((name) => name !== 'cpu' && name !== 'page');
if (!chosen.every((name) => Object.hasOwn(PARTS, name))) {
  console.error(`The parts are: ${Object.keys(PARTS).join(', ')}.`);
  process.exit(2);
}

console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}\n`);
console.log('| Measure | Figure | At most |\n| --- | --- | --- |');
for (const name of chosen) {
  for (const { measure, figure, target, met } of await PARTS[name]()) {
    console.log(`| ${measure} | ${figure} | ${target}${met ? '' : ' (MISSED)'} |`);
    if (!met) process.exitCode = 1;
  }
}
