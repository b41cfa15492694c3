import type { IncomingHttpHeaders } from 'node:http';
import { unescape } from 'node:querystring';
import type { ShibbolethConfig } from '../config/schema.js';
import { sameSecret } from '../crypto/secrets.js';
import type { AttributeName } from './attribute-names.js';
import { loginError } from './login-error.js';
import type { Release } from './user-id.js';

/**
 * The header of each attribute, as named in `attribute-map.xml`. Only mapped headers are protected against forgery by a
 * client, so no other is read.
 */
const HEADERS: Partial<Record<AttributeName, string>> = {
  eduPersonPrincipalName: 'eppn',
  eduPersonTargetedID: 'persistent-id',
  mail: 'mail',
  'subject-id': 'subject-id',
  'pairwise-id': 'pairwise-id',
  displayName: 'displayname',
  eduPersonScopedAffiliation: 'affiliation',
  eduPersonEntitlement: 'entitlement',
  eduPersonAffiliation: 'unscoped-affiliation',
  isMemberOf: 'ismemberof',
  eduPersonUniqueId: 'edupersonuniqueid',
  eduPersonAssurance: 'edupersonassurance',
  voPersonID: 'vopersonid',
  voPersonExternalAffiliation: 'vopersonexternalaffiliation',
  schacHomeOrganization: 'schachomeorganization',
};

function valuesOf(header: string | string[] | undefined, urlEncoded: boolean): string[] {
  if (typeof header !== 'string' || header === '' || header === '(null)') return [];
  if (urlEncoded) return header.split(';').map((value) => unescape(value));
  // Node reads the UTF-8 of a header as Latin-1.
  const text = Buffer.from(header, 'latin1').toString();
  return text.split(/(?<!\\);/).map((value) => value.replaceAll('\\;', ';'));
}

/**
 * Reads the attributes that the Shibboleth SP in front of us passes on. Returns undefined if it has no session for the
 * user.
 */
export function readHeaders(
  headers: IncomingHttpHeaders,
  config: ShibbolethConfig,
  identifiers: AttributeName[],
): Release | undefined {
  if (!sameSecret(String(headers['x-proxy-secret'] ?? ''), config.secret)) {
    throw loginError(
      'proxy',
      'The request did not come through the login proxy: X-Proxy-Secret is missing or wrong.',
    );
  }
  const read = (name: string): string[] => valuesOf(headers[name], config.urlEncoded);
  const provider = read('shib-identity-provider').join(';');
  if (!provider || read('shib-session-id').length === 0) return undefined;

  // A client can have the proxy strip a header by naming it in Connection, to force a weaker identifier.
  const absent = identifiers
    .map((name) => HEADERS[name] ?? '')
    .find((header) => headers[header] === undefined);
  if (absent) {
    throw loginError(
      'headers',
      `The login proxy did not send the header ${absent}, which it must even when it is empty.`,
    );
  }
  const values = Object.entries(HEADERS).flatMap(([attribute, header]) =>
    read(header).map((value) => ({ attribute, value })),
  );
  return { provider, service: undefined, values };
}
