import { unescape } from 'node:querystring';
import { sameSecret } from '../../crypto/secrets.js';
import { HttpError } from '../../errors.js';

/**
 * Authenticates an OAuth client or resource server, by HTTP Basic authentication or by form fields. One that has no
 * secret in the configuration only needs to give its id.
 */
export function authenticate<T extends { id: string; secret?: string }>(
  known: T[],
  authorization: string | undefined,
  form: { client_id?: string; client_secret?: string } = {},
): T {
  const basic = /^Basic +(\S+)$/i.exec(authorization ?? '')?.[1];
  const pair = basic && /^([^:]*):(.*)$/s.exec(Buffer.from(basic, 'base64').toString());
  const [id = '', secret = ''] = pair ? pair.slice(1) : [form.client_id, form.client_secret];
  // RFC 6749 2.3.1 requires the id and the secret to be form-encoded, but curl and many clients do not encode them.
  const decoded = (value: string): string => unescape(value.replaceAll('+', ' '));
  const found = known.find(
    (party) =>
      party.id === decoded(id) &&
      [secret, decoded(secret)].some((given) => sameSecret(given, party.secret ?? '')),
  );
  if (found) return found;
  throw new HttpError(401, 'invalid_client', 'The id or the secret is missing or wrong.', {
    'www-authenticate': 'Basic realm="fcs-aggregator"',
  });
}
