import ipaddr from 'ipaddr.js';

export const isNetwork = (text: string): boolean => ipaddr.isValid(text) || ipaddr.isValidCIDR(text);

/** Returns a function that tells whether an IP address is in one of these addresses and networks. */
export function networkMatcher(networks: string[]): (address: string) => boolean {
  const ranges = networks.map((network): [ipaddr.IPv4 | ipaddr.IPv6, number] => {
    if (network.includes('/')) return ipaddr.parseCIDR(network);
    const address = ipaddr.process(network);
    return [address, address.kind() === 'ipv4' ? 32 : 128];
  });
  return (text) => {
    if (!ipaddr.isValid(text)) return false;
    const address = ipaddr.process(text);
    return ranges.some(([base, bits]) => {
      if (base.kind() === address.kind()) return address.match(base, bits);
      // An IPv4 network may be written as ::ffff:10.0.0.0/104.
      return address instanceof ipaddr.IPv4 && bits >= 96 && address.toIPv4MappedAddress().match(base, bits);
    });
  };
}

/** An entry may be a list itself, as the variable NO_PROXY is. */
export const splitNoProxy = (entries: string[]): string[] =>
  entries.flatMap((entry) => entry.split(/[\s,]+/)).filter(Boolean);

/** Reads `*`, a network, or a host with an optional port. Undefined if it is none of these. */
export function parseNoProxy(entry: string): ((host: string, port: number) => boolean) | undefined {
  if (entry === '*') return () => true;
  if (isNetwork(entry)) return networkMatcher([entry]);
  const [, written, onlyPort] = /^(?:\*?\.)?(\[[\da-f:.]+\]|[^:/*@?#[\]]+)(?::(\d+))?$/i.exec(entry) ?? [];
  if (!written || !URL.canParse(`http://${written}`)) return undefined;
  const name = hostOf(new URL(`http://${written}`));
  return (host, port) =>
    (host === name || host.endsWith(`.${name}`)) && (!onlyPort || Number(onlyPort) === port);
}

/** Without the brackets of an IPv6 address, or a name's final dot. */
export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$|\.$/g, '');

export const portOf = (url: URL): number => Number(url.port) || (url.protocol === 'https:' ? 443 : 80);
