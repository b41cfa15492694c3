// Loaded into the service's process, to report that process's CPU time and memory on request.
import { setTimeout as sleep } from 'node:timers/promises';

process.on('message', async ({ collect }) => {
  // Buffers are freed a moment after their owners are collected.
  for (let round = 0; collect && round < 3; round++) await sleep(30, globalThis.gc());
  const { user, system } = process.cpuUsage();
  const { heapUsed, external, rss } = process.memoryUsage();
  const mib = (bytes) => bytes / 2 ** 20;
  process.send({
    cpuMs: (user + system) / 1000,
    liveMib: mib(heapUsed + external),
    rssMib: mib(rss),
    peakMib: process.resourceUsage().maxRSS / 1024,
  });
});
process.channel?.unref();
