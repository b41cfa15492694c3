import { lookup } from 'node:dns';
import type { LookupFunction } from 'node:net';
import ipaddr from 'ipaddr.js';
import { UpstreamError } from '../errors.js';

export function isPublicAddress(address: string): boolean {
  return ipaddr.process(address).range() === 'unicast';
}

function privateAddress(host: string): UpstreamError {
  return new UpstreamError('private-address', `${host}; see network.allowPrivateAddresses`);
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
