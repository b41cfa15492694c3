import { readFileSync } from 'node:fs';
import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { FairCache } from './fair-cache.js';
import { clientNetwork } from './client-network.js';

const MAX_CONNECTIONS = 10_000;

/** How many files this process may have open, where the system tells. */
function openFileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/**
 * Keeps connections to half of the open files. The others are for endpoints, the database and temporary files. At the
 * limit, the address with the most loses the connection that has been idle longest.
 */
export function limitConnections(server: Server, log: { warn(facts: object, message: string): void }): void {
  const files = openFileLimit();
  const maxSize = Math.min(MAX_CONNECTIONS, Math.floor(files / 2));
  if (maxSize < MAX_CONNECTIONS)
    server.once('listening', () =>
      log.warn(
        { openFiles: files, connections: maxSize },
        `the limit of open files is low, so fewer connections are taken; raise it to ${2 * MAX_CONNECTIONS} (ulimit -n, LimitNOFILE)`,
      ),
    );
  const busy = new WeakSet<Socket>();
  const connections = new FairCache<Socket, Socket>({
    maxSize,
    // A single address may use all connections, because it may be our own reverse proxy.
    maxSizePerOwner: maxSize,
    isInUse: (socket) => busy.has(socket),
    onEvict: (socket) => socket.destroy(),
  });
  server.on('connection', (socket: Socket) => {
    const address = clientNetwork(socket.remoteAddress ?? '');
    if (!connections.makeRoom(address, 1)) return socket.destroy();
    connections.set(socket, socket, address, 1);
    socket.on('close', () => connections.delete(socket));
  });
  server.on('request', (request, response) => {
    const { socket } = request;
    connections.get(socket);
    // A client that never finishes its request is as good as idle.
    if (request.method === 'GET') busy.add(socket);
    else request.once('end', () => response.writableFinished || busy.add(socket));
    response.once('finish', () => busy.delete(socket));
  });
}
