import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { readCertificates, readPublicKey } from '../config/files.js';
import type { GuardConfig } from '../config/guard.js';
import { limitConnections } from '../fairness/connections.js';
import { buildGuard } from '../guard/guard.js';
import { createLog } from '../log/log.js';
import { LogOutput } from '../log/output.js';
import { tuneHeap } from './heap.js';
import { exitSoon, listenError, reloadAtHangUp, stopSignal } from './listen.js';

const SHUTDOWN_MS = 25_000;
/** Longer than nginx keeps an idle connection to us, so that it is never we who close one that it is about to use. */
const KEEP_ALIVE_MS = 75_000;

function warningsOf({ publicUrl, aggregators, resources, ...config }: GuardConfig): string[] {
  const wantsPermissions = [...resources, config.default].some((rule) => rule?.permissions);
  return [
    !/^https:/i.test(publicUrl) && 'publicUrl is not https, so no aggregator of ours sends it a token.',
    ...aggregators.map(
      ({ issuer, publicKey }) =>
        publicKey && `When ${issuer} changes its key, ${publicKey} must be replaced.`,
    ),
    wantsPermissions &&
      "Tokens carry only the permissions in this endpoint's permissionsDesired. Ask the operator to set it.",
  ].filter((warning) => typeof warning === 'string');
}

export async function checkGuardConfig(config: GuardConfig): Promise<void> {
  for (const file of config.network.certificateAuthorities) await readCertificates(file);
  for (const { publicKey } of config.aggregators) if (publicKey) await readPublicKey(publicKey);
  for (const warning of warningsOf(config)) console.log(`Note: ${warning}`);
  console.log(`The guard's configuration is valid. Tokens must have the audience ${config.publicUrl}`);
  console.log('The pids are compared with the upstream when the guard starts.');
}

/** Runs the guard until SIGTERM or SIGINT, then lets running requests finish. `readConfig` is called again at each SIGHUP. */
export async function guard(readConfig: () => Promise<GuardConfig>): Promise<void> {
  tuneHeap();
  const config = await readConfig();
  const log = createLog('info', new LogOutput());
  const starting = buildGuard(config, log);
  reloadAtHangUp(
    starting.then((started) => ({ log, reload: async () => started.reload(await readConfig()) })),
  );
  const running = await starting;
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, running.handle);
  limitConnections(server, log);
  const stopped = stopSignal();
  try {
    await once(server.listen(config.listen), 'listening').catch((error: unknown) =>
      Promise.reject(listenError(error, config.listen)),
    );
    const { address, port } = server.address() as AddressInfo;
    log.info({ address, port, audience: config.publicUrl }, 'the guard is listening');
    await stopped;
    setTimeout(() => server.closeAllConnections(), SHUTDOWN_MS).unref();
    setInterval(() => server.closeIdleConnections(), 100).unref();
    await once(server.close(), 'close');
  } finally {
    await running.close();
    exitSoon();
  }
}
