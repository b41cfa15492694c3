import { codeOf, messageOf, SetupError } from '../errors.js';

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
