import { basename } from 'node:path';
import type { Catalogue } from '../catalogue/catalogue.js';
import type { Federation } from '../identity/federation/federation.js';
import type { Service } from '../identity/saml/service.js';
import type { HttpClient } from '../outbound/http-client.js';
import { DAY_MS } from '../units.js';

export interface ExpiryParts {
  catalogue: Catalogue;
  federation: Federation;
  http: HttpClient;
  samlService: Service | undefined;
}

/** The days are those of config/prometheus-alerts.yml. A feed is often valid for less than a week in all. */
export const EXPIRY_KINDS = {
  'saml-certificate': {
    days: 30,
    what: 'Our SAML certificate',
    remedy: 'Register a new key with the federation.',
  },
  'federation-certificate': {
    days: 30,
    what: 'The signing certificate of',
    remedy: 'Ask the federation for its next one.',
  },
  'endpoint-certificate': { days: 14, what: 'The TLS certificate of', remedy: 'Tell the centre.' },
  'metadata-file': {
    days: 14,
    what: 'The login metadata in',
    remedy: 'Replace the file, or its logins fail.',
  },
  'metadata-feed': {
    days: 3,
    what: 'The login metadata from',
    remedy: 'Without a newer copy, its logins fail.',
  },
};

export interface Expiry {
  kind: keyof typeof EXPIRY_KINDS;
  name: string;
  expiresAt: number;
}

const isUrl = (name: string): boolean => /^https?:/i.test(name);

/** The page is public, so it shows a local file's name but not its path. */
export const publicName = (source: string): string => (isUrl(source) ? source : basename(source));

/** Every certificate and all metadata whose end is known. */
export function expiriesOf({ catalogue, federation, http, samlService }: ExpiryParts): Expiry[] {
  const all: Expiry[] = [];
  const add = (kind: Expiry['kind'], name: string, expiresAt = NaN): unknown =>
    Number.isFinite(expiresAt) && all.push({ kind, name, expiresAt });
  for (const { certificate } of samlService?.keys ?? [])
    add('saml-certificate', certificate.serialNumber, Date.parse(certificate.validTo));
  for (const { name, validUntil, certificateExpiresAt } of federation.status()) {
    add(isUrl(name) ? 'metadata-feed' : 'metadata-file', publicName(name), validUntil);
    add('federation-certificate', publicName(name), certificateExpiresAt);
  }
  for (const { url } of catalogue.snapshot.endpoints)
    add('endpoint-certificate', url, http.certificateExpiry(url));
  return all;
}

export const isNear = ({ kind, expiresAt }: Expiry, now: number): boolean =>
  expiresAt - now < EXPIRY_KINDS[kind].days * DAY_MS;
