import { lookup } from 'node:dns';
import type { LookupFunction } from 'node:net';
import ipaddr from 'ipaddr.js';
import { RequestFailure } from './network-errors.js';

export function isPublicAddress(address: string): boolean {
  return ipaddr.process(address).range() === 'unicast';
}

function privateAddress(host: string): RequestFailure {
  return new RequestFailure('private-address', `${host}; see network.allowPrivateAddresses`);
}

/** Node does not look up an address that is written out, so `publicLookup` never sees those. */
export function refusePrivateLiteral(url: URL): void {
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (ipaddr.isValid(host) && !isPublicAddress(host)) throw privateAddress(host);
}

/** Checks the very addresses that the socket will use, so a name cannot change its answer in between. */
export const publicLookup: LookupFunction = (host, options, done) => {
  lookup(host, { ...options, all: true }, (error, found) => {
    const first = error ? undefined : found[0];
    if (!first) done(error, []);
    else if (!found.every(({ address }) => isPublicAddress(address))) done(privateAddress(host), []);
    else if (options.all) done(null, found);
    else done(null, first.address, first.family);
  });
};

/** What counts as one client: an IPv4 address, or the /64 within which an IPv6 host picks its own. */
export function clientNetwork(address: string): string {
  if (!address.includes(':') || !ipaddr.isValid(address)) return address;
  const parsed = ipaddr.process(address);
  return parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, 4).join(':') : parsed.toString();
}
