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

/**
 * Throws if the host is a private IP address. Node does no DNS lookup for an IP address, so `publicLookup` never sees
 * it.
 */
export function refusePrivateLiteral(url: URL): void {
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (ipaddr.isValid(host) && !isPublicAddress(host)) throw privateAddress(host);
}

/**
 * A DNS lookup that refuses private addresses. It checks the addresses that the socket will use, which prevents DNS
 * rebinding.
 */
export const publicLookup: LookupFunction = (host, options, done) => {
  lookup(host, { ...options, all: true }, (error, found) => {
    const first = error ? undefined : found[0];
    if (!first) done(error, []);
    else if (!found.every(({ address }) => isPublicAddress(address))) done(privateAddress(host), []);
    else if (options.all) done(null, found);
    else done(null, first.address, first.family);
  });
};
