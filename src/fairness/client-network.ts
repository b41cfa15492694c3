import ipaddr from 'ipaddr.js';

/**
 * The network that counts as one client: an IPv4 address, or an IPv6 /64, because an IPv6 host can pick any address
 * within its /64.
 */
export function clientNetwork(address: string): string {
  if (!address.includes(':') || !ipaddr.isValid(address)) return address;
  const parsed = ipaddr.process(address);
  return parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, 4).join(':') : parsed.toString();
}
