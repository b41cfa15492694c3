import { X509Certificate } from 'node:crypto';
import { XmlXPath, type XmlNode } from 'libxml2-wasm';
import { messageOf } from '../../errors.js';
import { isShortKey, MIN_RSA_BITS } from '../algorithms.js';
import { samlTime } from '../saml-time.js';
import {
  foldForSearch,
  scopePattern,
  type Provider,
  type ProviderScope,
  type ScopeHolder,
} from './provider.js';

const NAMESPACES = {
  md: 'urn:oasis:names:tc:SAML:2.0:metadata',
  ds: 'http://www.w3.org/2000/09/xmldsig#',
  ui: 'urn:oasis:names:tc:SAML:metadata:ui',
  rpi: 'urn:oasis:names:tc:SAML:metadata:rpi',
  shib: 'urn:mace:shibboleth:metadata:1.0',
  attr: 'urn:oasis:names:tc:SAML:metadata:attribute',
  saml: 'urn:oasis:names:tc:SAML:2.0:assertion',
};

const BINDINGS = 'urn:oasis:names:tc:SAML:2.0:bindings';

/** The limit on what is kept of one provider, measured as JSON. */
const MAX_PROVIDER_LENGTH = 256 * 1024;
const MAX_ENTITY_ID_LENGTH = 1024;
const MAX_CERTIFICATES = 20;
/** In characters for one pattern, and in compiled instructions for all of a provider's. */
const MAX_PATTERN_SIZE = 2000;

const compiled = new Map<string, XmlXPath>();

function find(node: XmlNode, path: string): XmlNode[] {
  const expression = compiled.get(path) ?? XmlXPath.compile(path, NAMESPACES);
  compiled.set(path, expression);
  return node.find(expression);
}

const texts = (node: XmlNode, path: string): string[] =>
  find(node, path)
    .map(({ content }) => content.trim())
    .filter(Boolean);
const text = (node: XmlNode, path: string): string | undefined => texts(node, path)[0];
const isTrue = (value: string | undefined): boolean => value === 'true' || value === '1';

/** The earliest `validUntil` of an element and its ancestors. */
function validUntil(node: XmlNode): number | undefined {
  const times = texts(node, 'ancestor-or-self::*/@validUntil').map((value) => {
    const time = samlTime(value);
    if (Number.isNaN(time)) throw new Error(`its validUntil "${value}" is no date`);
    return time;
  });
  return times.length > 0 ? Math.min(...times) : undefined;
}

function refuseExpired(until: number | undefined, now: number): void {
  if (until !== undefined && until <= now)
    throw new Error(`it expired at ${new Date(until).toISOString()} (validUntil)`);
}

function readScope(scope: XmlNode): ProviderScope[] {
  const value = scope.content.trim();
  if (!value) return [];
  if (!isTrue(text(scope, '@regexp'))) return [{ value: value.toLowerCase(), isPattern: false }];
  if (value.length > MAX_PATTERN_SIZE) throw new Error('a pattern for its scopes is too long');
  try {
    const pattern = { value, isPattern: true };
    scopePattern(pattern);
    return [pattern];
  } catch {
    return [];
  }
}

const scopesOf = (role: XmlNode): ProviderScope[] =>
  find(role, '(. | ..)/md:Extensions/shib:Scope').flatMap(readScope);

/** In DER: the algorithm rsaEncryption, and the start of a key whose length takes the next two bytes. */
const LONG_RSA_KEY = Buffer.from('06092a864886f70d01010105000382', 'hex');
/** What a key takes besides its modulus, with the usual exponent. */
const RSA_KEY_OVERHEAD = 15;

/** Parsing every certificate of a federation takes seconds, so those that are plainly long enough are passed over. */
function hasShortKey(certificate: string): boolean {
  const der = Buffer.from(certificate, 'base64');
  const at = der.indexOf(LONG_RSA_KEY);
  try {
    if (at >= 0 && der.readUInt16BE(at + LONG_RSA_KEY.length) >= MIN_RSA_BITS / 8 + RSA_KEY_OVERHEAD)
      return false;
    return isShortKey(new X509Certificate(der).publicKey);
  } catch {
    return false;
  }
}

function readProvider(entity: XmlNode, role: XmlNode, entityID: string, now: number): Provider {
  const until = validUntil(role);
  refuseExpired(until, now);
  const loginUrlOf = (binding: string): string | undefined =>
    texts(role, `md:SingleSignOnService[@Binding="${BINDINGS}:${binding}"]/@Location`).find(
      (url) => /^https?:\/\//i.test(url) && URL.canParse(url),
    );
  const redirectUrl = loginUrlOf('HTTP-Redirect');
  const loginUrl = redirectUrl ?? loginUrlOf('HTTP-POST');
  if (!loginUrl)
    throw new Error('it has no SingleSignOnService with the SAML 2 HTTP-Redirect or HTTP-POST binding');
  const certificates = texts(
    role,
    'md:KeyDescriptor[not(@use) or @use="signing"]/ds:KeyInfo/ds:X509Data/ds:X509Certificate',
  )
    .map((certificate) => certificate.replace(/\s+/g, ''))
    .filter((certificate) => /^MI[A-Za-z0-9+/]+=*$/.test(certificate));
  if (certificates.length === 0) throw new Error('it has no signing certificate');

  const names = [
    ...find(entity, 'md:Organization/md:OrganizationDisplayName'),
    ...find(role, 'md:Extensions/ui:UIInfo/ui:DisplayName'),
  ]
    .map(
      (name) =>
        [text(name, '@xml:lang')?.toLowerCase() ?? 'en', name.content.trim().replace(/\s+/g, ' ')] as const,
    )
    .filter(([, name]) => name);
  const scopes = scopesOf(role);
  const domains = [
    ...scopes.filter(({ isPattern }) => !isPattern).map(({ value }) => value),
    ...texts(role, 'md:Extensions/ui:DiscoHints/ui:DomainHint'),
    new URL(loginUrl).hostname,
  ];
  // A plus sign stands for a space inside a keyword.
  const keywords = texts(role, 'md:Extensions/ui:UIInfo/ui:Keywords').map((list) =>
    list.replace(/[+\s]+/g, ' '),
  );
  // The attributes of a group hold for all in it. Only a signature may come before them, and a search through all of a
  // group's children for each entity would triple the time of a large feed.
  const categories = texts(
    entity,
    '(md:Extensions | ancestor::*/*[1] | ancestor::*/*[2])/self::md:Extensions/attr:EntityAttributes/saml:Attribute/saml:AttributeValue',
  );
  const support =
    text(role, '(. | ..)/md:ContactPerson[@contactType="support"]/md:EmailAddress') ??
    text(role, '(. | ..)/md:ContactPerson[@contactType="technical"]/md:EmailAddress');
  return {
    entityID,
    names: Object.fromEntries(names),
    loginUrl,
    needsPost: !redirectUrl,
    wantsSignedRequests: isTrue(text(role, '@WantAuthnRequestsSigned')),
    certificates,
    hasShortKey: certificates.slice(0, MAX_CERTIFICATES).some(hasShortKey),
    scopes,
    searchText: foldForSearch([...names.map(([, name]) => name), ...keywords, ...domains].join('\n')),
    hidden: categories.includes('http://refeds.org/category/hide-from-discovery'),
    support: support?.replace(/^mailto:/i, ''),
    validUntil: until,
  };
}

const patternSizeOf = (scopes: ProviderScope[]): number =>
  scopes.reduce((sum, scope) => sum + (scope.isPattern ? scopePattern(scope).programSize() : 0), 0);

/** The scopes of an unusable provider. It gets none if the scopes themselves exceed the limits. */
function boundedScopesOf(role: XmlNode): ProviderScope[] {
  try {
    const scopes = scopesOf(role);
    return patternSizeOf(scopes) <= MAX_PATTERN_SIZE && JSON.stringify(scopes).length <= MAX_PROVIDER_LENGTH
      ? scopes
      : [];
  } catch {
    return [];
  }
}

function requireBounded(provider: Provider): Provider {
  const { entityID, certificates, scopes } = provider;
  if (entityID.length > MAX_ENTITY_ID_LENGTH)
    throw new Error(`its entityID has over ${MAX_ENTITY_ID_LENGTH} characters`);
  if (certificates.length > MAX_CERTIFICATES)
    throw new Error(`it has over ${MAX_CERTIFICATES} signing certificates`);
  if (patternSizeOf(scopes) > MAX_PATTERN_SIZE)
    throw new Error('the patterns for its scopes are too complex');
  if (JSON.stringify(provider).length > MAX_PROVIDER_LENGTH)
    throw new Error(`its names, scopes and certificates take over ${MAX_PROVIDER_LENGTH / 1024} KB`);
  return provider;
}

export interface Entities {
  providers: Provider[];
  /** Each provider that cannot be used, with the reason. */
  skipped: string[];
  /** The providers in `skipped`. They are still members, and their scopes are still theirs. */
  unusable: ScopeHolder[];
  validUntil: number | undefined;
  /** When the federation says that it made the document. */
  publishedAt: number | undefined;
}

/**
 * Finds the entities in an aggregate. Only `EntitiesDescriptor`s are searched, so an entity hidden in an extension is
 * ignored.
 */
function entitiesIn(node: XmlNode): XmlNode[] {
  return [
    ...find(node, 'self::md:EntityDescriptor | md:EntityDescriptor'),
    ...find(node, 'md:EntitiesDescriptor').flatMap(entitiesIn),
  ];
}

/** Reads the identity providers in a metadata document. Throws if it is not metadata, or has expired. */
export function readEntities(root: XmlNode, now: number): Entities {
  if (find(root, 'self::md:EntityDescriptor | self::md:EntitiesDescriptor').length === 0) {
    throw new Error('it is no SAML metadata: its root is neither EntityDescriptor nor EntitiesDescriptor');
  }
  const result: Entities = {
    providers: [],
    skipped: [],
    unusable: [],
    validUntil: validUntil(root),
    publishedAt:
      samlTime(text(root, 'md:Extensions/rpi:PublicationInfo/@creationInstant') ?? '') || undefined,
  };
  refuseExpired(result.validUntil, now);
  for (const entity of entitiesIn(root)) {
    const [role] = find(
      entity,
      'md:IDPSSODescriptor[contains(@protocolSupportEnumeration, "SAML:2.0:protocol")]',
    );
    if (!role) continue;
    const entityID = text(entity, '@entityID');
    try {
      // A targeted id is written idp!sp!value, so a "!" would let one provider spell another's.
      if (!entityID || entityID.includes('!')) throw new Error('its entityID is missing or holds a "!"');
      result.providers.push(requireBounded(readProvider(entity, role, entityID, now)));
    } catch (error) {
      if (entityID && entityID.length <= MAX_ENTITY_ID_LENGTH)
        result.unusable.push({ entityID, scopes: boundedScopesOf(role) });
      result.skipped.push(`${entityID?.slice(0, 300) ?? 'An entity'}: ${messageOf(error).slice(0, 300)}`);
    }
  }
  return result;
}
