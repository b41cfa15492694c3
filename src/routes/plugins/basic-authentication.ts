import { unescape } from 'node:querystring';
import { sameSecret } from '../../crypto/secrets.js';
import { HttpError } from '../../errors.js';

/**
 * Finds the OAuth client or resource server that a request proves itself to be, by Basic authentication
 * or in the form. One with no secret in the configuration need only give its id.
 */
export function authenticate<T extends { id: string; secret?: string }>(
  known: T[],
  authorization: string | undefined,
  form: { client_id?: string; client_secret?: string } = {},
): T {
  const basic = /^Basic +(\S+)$/i.exec(authorization ?? '')?.[1];
  const pair = basic && /^([^:]*):(.*)$/s.exec(Buffer.from(basic, 'base64').toString());
  const [id = '', secret = ''] = pair ? pair.slice(1) : [form.client_id, form.client_secret];
  // RFC 6749 2.3.1 has both form-encoded first, which curl and many clients leave out.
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
