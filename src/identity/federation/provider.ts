import { RE2JS } from 're2js';

export interface ProviderScope {
  value: string;
  isPattern: boolean;
}

/** What we need of an identity provider's metadata. */
export interface Provider {
  entityID: string;
  /** By language. */
  names: Record<string, string>;
  /** Its single sign-on address for SAML 2. */
  loginUrl: string;
  /** Whether it offers only the POST binding, so that the browser must be sent there with a form. */
  needsPost: boolean;
  wantsSignedRequests: boolean;
  /** Signing certificates, in base64. */
  certificates: string[];
  /** One of them has an RSA key that is too short. */
  hasShortKey: boolean;
  scopes: ProviderScope[];
  /** Its names, keywords and domains, a line each, folded by `foldForSearch`. */
  searchText: string;
  hidden: boolean;
  /** A mail address or web page. */
  support?: string;
  validUntil?: number;
}

export type ScopeHolder = Pick<Provider, 'entityID' | 'scopes'>;

export function providerName({ names, entityID }: Provider): string {
  return names.en ?? Object.values(names)[0] ?? entityID;
}

/** Letters that Unicode does not take apart into a base and an accent. */
const LETTERS: Record<string, string> = {
  ø: 'o',
  ł: 'l',
  đ: 'd',
  ð: 'd',
  ı: 'i',
  ħ: 'h',
  ß: 'ss',
  æ: 'ae',
  œ: 'oe',
  þ: 'th',
  ς: 'σ',
};

/** Lowercases a text and removes its accents and apostrophes, so that a search ignores them. */
export function foldForSearch(text: string): string {
  return text
    .replace(/['’‘ʼʻ`´]/g, '')
    .normalize('NFKD')
    .toLowerCase()
    .replace(/\p{M}/gu, '')
    .replace(/[øłđðıħßæœþς]/g, (letter) => LETTERS[letter] ?? letter);
}

const patterns = new WeakMap<ProviderScope, RE2JS>();

/**
 * Compiles a scope's pattern, and throws if it is not valid RE2. RE2 matches in linear time, which matters because each
 * provider writes its own patterns, and all are tried at other providers' logins.
 */
export function scopePattern(scope: ProviderScope): RE2JS {
  const pattern = patterns.get(scope) ?? RE2JS.compile(scope.value, RE2JS.CASE_INSENSITIVE);
  patterns.set(scope, pattern);
  return pattern;
}

/** Whether `domain`, in lower case, is one of the scopes. A pattern must match all of it, even without anchors. */
export function hasScope({ scopes }: Pick<Provider, 'scopes'>, domain: string): boolean {
  return scopes.some((scope) =>
    scope.isPattern ? scopePattern(scope).matches(domain) : scope.value === domain,
  );
}
