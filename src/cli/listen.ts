import { codeOf, messageOf, SetupError } from '../errors.js';
import type { Log } from '../log/log.js';

export function listenError(error: unknown, { host, port }: { host: string; port: number }): SetupError {
  const why =
    codeOf(error) === 'EADDRINUSE'
      ? 'the port is in use. Stop what uses it, or set another port in the configuration (for the demo, --port).'
      : messageOf(error);
  return new SetupError(`Cannot listen on ${host}:${port}: ${why}`);
}

/** Resolves at SIGTERM or SIGINT. The handlers stay, since npm and terminals often send a signal twice. */
export const stopSignal = (): Promise<unknown> =>
  new Promise((stop) => process.on('SIGTERM', stop).on('SIGINT', stop));

/** Log lines that nobody reads, or a connection that is still being opened, must not keep a stopped process. */
export const exitSoon = (): unknown => setTimeout(() => process.exit(), 300).unref();

/**
 * Calls `reload` at each SIGHUP, one call at a time, and logs the outcome. `reload` gives the changed keys that need a
 * restart. If it throws, it must have changed nothing. A signal during the start waits for its end.
 */
export function reloadAtHangUp(starting: Promise<{ log: Log; reload: () => Promise<string[]> }>): void {
  async function reloadOnce(): Promise<void> {
    const { log, reload } = await starting;
    try {
      const keys = await reload();
      log.info('the configuration was read again');
      if (keys.length > 0) log.warn({ keys }, 'the change of these keys needs a restart');
    } catch (error) {
      log.error({ reason: messageOf(error) }, 'the configuration cannot be used, so nothing has changed');
    }
  }
  // A start that fails is reported by the caller.
  let last: Promise<unknown> = starting.catch(() => new Promise(() => undefined));
  process.on('SIGHUP', () => void (last = last.then(reloadOnce)));
}
