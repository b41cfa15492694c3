import pg from 'pg';
import { splitDatabaseUrl } from '../config/database-url.js';
import { messageOf } from '../errors.js';

function withMode(location: string, mode: string | undefined): string {
  const [address, parameters] = splitDatabaseUrl(location);
  // For psql this means the system's authorities, which `pg` uses unless it is given a file.
  const usesSystem = parameters.get('sslrootcert') === 'system';
  if (!usesSystem && !mode) return location;
  if (usesSystem) parameters.delete('sslrootcert');
  parameters.set('sslmode', mode ?? 'verify-full');
  if (mode) parameters.delete('uselibpqcompat');
  return `${address}?${parameters.toString().replaceAll('+', '%20')}`;
}

/** The mode as far as it can be told without the server. `require` and `verify-ca` verify the certificate and its name. */
function modeOf(location: string): string | undefined {
  const [, parameters] = splitDatabaseUrl(location);
  const mode = parameters.get('sslmode') ?? (parameters.has('ssl') ? undefined : process.env.PGSSLMODE);
  if (mode === 'prefer' || mode === 'allow') return 'prefer';
  const isStrict =
    (mode === 'require' || mode === 'verify-ca') && parameters.get('uselibpqcompat') !== 'true';
  return isStrict ? 'verify-full' : undefined;
}

/** Throws if `pg` cannot use the URL, as when a file that it names is missing. It contacts nothing. */
export function checkDriverUrl(location: string): void {
  new pg.Client(withMode(location, modeOf(location) && 'verify-full'));
}

/** The URL as the `pg` driver needs it. That has no `sslmode=prefer`, so the server is asked whether it offers TLS. */
export async function driverUrl(location: string): Promise<string> {
  const mode = modeOf(location);
  if (mode !== 'prefer') return withMode(location, mode);
  const encrypted = withMode(location, 'no-verify');
  const client = new pg.Client({ connectionString: encrypted, connectionTimeoutMillis: 3000 });
  try {
    await client.on('error', () => undefined).connect();
    return encrypted;
  } catch (error) {
    const wantsPlain = /does not support SSL|pg_hba\.conf/.test(messageOf(error));
    return wantsPlain ? withMode(location, 'disable') : encrypted;
  } finally {
    void client.end().catch(() => undefined);
  }
}
