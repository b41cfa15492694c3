import ipaddr from 'ipaddr.js';

/** What counts as one client: an IPv4 address, or the /64 within which an IPv6 host picks its own. */
export function clientNetwork(address: string): string {
  if (!address.includes(':') || !ipaddr.isValid(address)) return address;
  const parsed = ipaddr.process(address);
  return parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, 4).join(':') : parsed.toString();
}
