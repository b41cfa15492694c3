import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from './config/schema.js';
import { codeOf, messageOf, SetupError } from './errors.js';
import { runJobs } from './jobs.js';
import { buildParts, type BuildOptions, type Parts } from './parts.js';
import { registerRoutes } from './routes/index.js';
import { requireFrontend } from './routes/pages/official-frontend.js';
import type { App } from './routes/route.js';
import { createServer } from './routes/server.js';

export interface Aggregator {
  /** Built, but not listening. */
  app: App;
  parts: Parts;
  /** Lets running searches and downloads finish, and closes everything, all within `withinMs` or at most a second more. */
  close(withinMs?: number): Promise<void>;
}

/** A little longer than the official frontend's time between polls. */
const LAST_POLL_MS = 2000;
const LAST_REQUESTS_MS = 3000;
const LAST_WRITES_MS = 1000;

async function buildApp(parts: Parts, options: { prepare?(app: App): void }): Promise<App> {
  const app = await createServer(parts.config, parts.site, parts.log, parts.slicer);
  options.prepare?.(app);
  try {
    await registerRoutes(app, parts);
  } catch (error) {
    if (codeOf(error) !== 'FST_ERR_DUPLICATED_ROUTE') throw error;
    throw new SetupError(
      `login.saml.acsPath or the path of publicUrl collides with a route of the service. Choose another. (${messageOf(error)})`,
    );
  }
  return app;
}

/** Builds the service, whose background work begins when it listens. `prepare` sees the server before any route is added. */
export async function buildAggregator(
  config: Config,
  options: BuildOptions & { prepare?(app: App): void } = {},
): Promise<Aggregator> {
  if (config.frontend.directory) requireFrontend(config.frontend.directory);
  const closing = new AbortController();
  const parts = await buildParts(config, options, closing.signal);
  const { engine, searches, cluster, database } = parts;

  const app = await buildApp(parts, options).catch(async (error: unknown) => {
    await Promise.all([parts.http.close(), database.destroy()]);
    throw error;
  });
  let jobs: Promise<void> | undefined;
  app.addHook('onListen', (done) => {
    jobs = runJobs(parts);
    done();
  });

  async function close(withinMs = 0): Promise<void> {
    const deadline = performance.now() + withinMs;
    const half = (longestMs: number): number =>
      Math.min(longestMs, Math.max(0, deadline - performance.now()) / 2);
    const wasBusy = engine.runs.size > 0;
    await engine.drain(withinMs - Math.min(withinMs / 5, LAST_POLL_MS + LAST_REQUESTS_MS));
    // Those who wait for the results get one more poll, since there may be no other node to ask.
    if (wasBusy) await sleep(half(LAST_POLL_MS));
    const impatience = setTimeout(() => app.server.closeAllConnections(), half(LAST_REQUESTS_MS));
    await app.close();
    clearTimeout(impatience);
    closing.abort();

    // The database may hang, so these are not waited for long.
    const lastWrites = Promise.allSettled([jobs, searches.maintain(), parts.keyChoice.synchronise()]);
    await Promise.race([
      cluster.leave?.(lastWrites).catch(() => undefined) ?? lastWrites,
      sleep(Math.max(half(LAST_REQUESTS_MS), LAST_WRITES_MS), undefined, { ref: false }),
    ]);
    await Promise.all([parts.http.close(), database.destroy()]);
  }
  let closed: Promise<void> | undefined;
  return { app, parts, close: (withinMs) => (closed ??= close(withinMs)) };
}
