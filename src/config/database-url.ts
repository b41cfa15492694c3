const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'];

/** Splits off the query, also where `new URL` would refuse the hosts. */
export function splitDatabaseUrl(location: string): [address: string, parameters: URLSearchParams] {
  const [address = '', query] = location.split(/\?(?=[^?]*$)(?![^=]*@)/);
  return [address, new URLSearchParams(query)];
}

/** What is wrong with a postgres:// URL, with the remedy. It never quotes the URL, which may hold a password. */
export function databaseUrlProblem(location: string): string | undefined {
  const [address, parameters] = splitDatabaseUrl(location);
  const hosts = /\/\/(?:.*@)?([^/]*)/s.exec(address)?.[1] ?? '';
  if ([hosts, parameters.get('host'), parameters.get('port')].some((text) => text?.includes(',')))
    return 'it names several hosts, and one is supported. Give an address that follows a failover, such as that of HAProxy, PgBouncer or a DNS name.';
  // With such a character in the password, a piece of the password would be taken for the host.
  const endsInPassword = /\/\/[^/?#]*[/?#].*@[^/]*\//s.test(address);
  if (endsInPassword || !URL.canParse(location.replace('@/', '@localhost/')))
    return 'it is no valid URL. Give one like postgres://user:password@host:5432/name, and percent-encode any of @ / ? # % in the password.';
  const mode = parameters.get('sslmode');
  if (mode !== null && !SSL_MODES.includes(mode))
    return `sslmode is unknown. Give one of ${SSL_MODES.join(', ')}.`;
  return undefined;
}
