import dns from 'node:dns';
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import ipaddr from 'ipaddr.js';
import { LRUCache } from 'lru-cache';
import { UpstreamError } from '../errors.js';

export function isPublicAddress(address: string): boolean {
  return ipaddr.process(address).range() === 'unicast';
}

function privateAddress(host: string): UpstreamError {
  return new UpstreamError('private-address', `${host}; see network.allowPrivateAddresses`);
}

export function addressesOf(host: string): Promise<string[]> {
  if (isIP(host)) return Promise.resolve([host]);
  return new Promise((resolve, reject) => {
    dns.lookup(host, { all: true }, (error, found) =>
      error ? reject(error) : resolve(found.map(({ address }) => address)),
    );
  });
}

/** Call it with the very addresses that the socket will use, which prevents DNS rebinding. */
export function refusePrivate(host: string, addresses: string[]): void {
  if (!addresses.every(isPublicAddress)) throw privateAddress(host);
}

const LOCAL_NAME = /^[^.]+$|\.(localhost|localdomain|local|internal|home\.arpa)$/;
const LOOKUP_WITHIN_MS = 2000;

/**
 * Refuses private hosts as far as that is possible when a proxy makes the connection. Behind a proxy, public names often
 * do not resolve here, so an unknown name passes unless it is a local one by its form.
 */
export class ProxiedHostCheck {
  private readonly lookups = new LRUCache<string, Promise<string[]>>({ max: 10_000, ttl: 60_000 });

  async refusePrivate(host: string): Promise<void> {
    if (!isIP(host) && LOCAL_NAME.test(host)) throw privateAddress(host);
    let lookup = this.lookups.get(host);
    if (!lookup) {
      lookup = Promise.race([addressesOf(host).catch(() => []), sleep(LOOKUP_WITHIN_MS, [], { ref: false })]);
      this.lookups.set(host, lookup);
    }
    refusePrivate(host, await lookup);
  }
}
