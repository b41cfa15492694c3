import { connect, isIPv6, type Socket } from 'node:net';

const NEXT_ATTEMPT_MS = 250;

/** The first address, then those of the other family and its own in turns. */
function alternating(addresses: string[]): string[] {
  const isOfFirstFamily = (address: string): boolean => isIPv6(address) === isIPv6(addresses[0] ?? '');
  const others = addresses.filter((address) => !isOfFirstFamily(address));
  return [
    ...addresses.filter(isOfFirstFamily).flatMap((address) => [address, ...others.splice(0, 1)]),
    ...others,
  ];
}

/**
 * Connects to whichever address answers first, as RFC 8305 describes. Node's own `autoSelectFamily` gives up an attempt
 * when it begins the next, so one lost packet fails a host whose other family is unusable.
 */
export function connectToAny(addresses: string[], port: number, signal: AbortSignal): Promise<Socket> {
  const untried = alternating(addresses);
  const attempts = new Set<Socket>();
  const errors: Error[] = [];
  let timer: NodeJS.Timeout | undefined;
  return new Promise((resolve, reject) => {
    function finish(outcome: Socket | Error): void {
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
      for (const socket of attempts) if (socket !== outcome) socket.destroy();
      attempts.clear();
      if (outcome instanceof Error) reject(outcome);
      else resolve(outcome);
    }
    const onAbort = (): void => finish(signal.reason as Error);
    function tryNext(): void {
      clearTimeout(timer);
      const host = untried.shift();
      // That a family has no route says the least.
      if (!host && attempts.size === 0)
        finish(
          errors.find(({ message }) => !/ENETUNREACH|EADDRNOTAVAIL/.test(message)) ??
            errors[0] ??
            new Error('the host has no address'),
        );
      if (!host) return;
      const socket = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 });
      attempts.add(socket);
      // The listener stays, since an error may come before the socket's user listens. They see it close.
      socket.on('error', (error) => attempts.delete(socket) && errors.push(error) && tryNext());
      socket.once('connect', () => finish(socket));
      if (untried.length > 0) timer = setTimeout(tryNext, NEXT_ATTEMPT_MS);
    }
    signal.throwIfAborted();
    signal.addEventListener('abort', onAbort);
    tryNext();
  });
}
