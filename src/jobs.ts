import { setTimeout as sleep } from 'node:timers/promises';
import { deleteExpired } from './database/expiry.js';
import { messageOf } from './errors.js';
import type { Parts } from './parts.js';

/** Starts the background work, which goes on until `parts.signal` aborts. Resolves when it has ended. */
export async function runJobs(parts: Parts): Promise<void> {
  const { keys, keyChoice, scanner, federation, engine, searches, cluster, database, now, log, signal } =
    parts;

  /** A lasting problem is logged when it begins and when it ends, not at every turn. */
  async function every(ms: number, job: string, work: () => Promise<unknown> | void): Promise<void> {
    let lastProblem: string | undefined;
    while (!signal.aborted) {
      let problem: string | undefined;
      try {
        await work();
      } catch (error) {
        problem = messageOf(error);
      }
      if (problem !== lastProblem && !signal.aborted)
        log[problem ? 'error' : 'info']({ job, problem }, problem ? 'job failed' : 'job works again');
      lastProblem = problem;
      await sleep(ms, undefined, { signal, ref: false }).catch(() => undefined);
    }
  }

  await Promise.all([
    every(1000, 'signing keys', () => keys.reload()),
    every(1000, 'accepted keys', () => keyChoice.synchronise()),
    every(1000, 'scan', () => scanner.tick()),
    // Not awaited, so that a slow source delays no other. Each source logs its own problems.
    every(1000, 'metadata', () => void federation.refresh()),
    every(250, 'scopes', () => parts.scopeStore.synchronise()),
    every(250, 'providers that left', () => parts.removedProviders.check()),
    // Apart from the next job, which may be waiting for the database.
    every(250, 'ended access', () => engine.checkCredentials()),
    every(250, 'licences', () => parts.licences.refresh()),
    every(1000, 'mail', () => parts.notices?.send(signal)),
    every(250, 'searches', () => searches.maintain()),
    every(60_000, 'database', async () => {
      const problem = await parts.databaseHealth.problem();
      if (problem) throw new Error(problem);
    }),
    every(60_000, 'old statistics', () => parts.statistics.prune()),
    ...cluster.jobs.map((job) => every(...job)),
    every(60_000, 'expiry', () => deleteExpired(database, now())),
  ]);
  await scanner.idle();
}
