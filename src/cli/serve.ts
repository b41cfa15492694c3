import { once } from 'node:events';
import { buildAggregator, type Aggregator } from '../app.js';
import type { Config } from '../config/schema.js';
import { reload } from '../reload.js';
import { tuneHeap } from './heap.js';
import { exitSoon, listenError, reloadAtHangUp, stopSignal } from './listen.js';

/** Listens until SIGTERM or SIGINT, then lets running searches finish. */
export async function listenUntilStopped(
  aggregator: Aggregator,
  listen: Config['listen'],
  onListening?: () => void,
): Promise<void> {
  const { app, parts } = aggregator;
  const stopped = stopSignal();
  process.on('unhandledRejection', (err) => parts.log.error({ err }, 'background work failed'));
  try {
    await app.ready();
    // Fastify adds to the object that it is given, which a reload would take for a change.
    await app.listen({ ...listen }).catch((error: unknown) => Promise.reject(listenError(error, listen)));
    onListening?.();
    await stopped;
    parts.log.info('shutting down');
  } finally {
    await aggregator.close(parts.config.shutdownSeconds * 1000);
    exitSoon();
  }
}

/** `readConfig` is called again at each SIGHUP. */
export async function serve(readConfig: () => Promise<Config>): Promise<void> {
  tuneHeap();
  const config = await readConfig();
  const building = buildAggregator(config);
  reloadAtHangUp(building.then(({ parts }) => ({ log: parts.log, reload: () => reload(parts, readConfig) })));
  const aggregator = await building;
  const metrics = config.metrics && (await import('../metrics.js')).metricsServer(aggregator.parts);
  if (metrics && config.metrics) {
    try {
      await once(metrics.listen(config.metrics), 'listening');
    } catch (error) {
      await aggregator.close();
      throw listenError(error, config.metrics);
    }
  }
  await listenUntilStopped(aggregator, config.listen).finally(() => metrics?.close().closeAllConnections());
}
