import { verify, type KeyObject } from 'node:crypto';
import { XmlC14NMode, type XmlNode } from 'libxml2-wasm';
import { DIGESTS, isShortKey, RefusedAlgorithmError, SIGNATURES } from './algorithms.js';

// Enveloped XML signatures as SAML uses them (SAML Core 5.4), for metadata and for login responses.
// libxml2 canonicalises, and OpenSSL verifies.

const EXCLUSIVE = 'http://www.w3.org/2001/10/xml-exc-c14n#';
const INCLUSIVE = 'http://www.w3.org/TR/2001/REC-xml-c14n-20010315';
const INCLUSIVE_11 = 'http://www.w3.org/2006/12/xml-c14n11';
const ENVELOPED = 'http://www.w3.org/2000/09/xmldsig#enveloped-signature';
const NAMESPACES = { ds: 'http://www.w3.org/2000/09/xmldsig#', ec: EXCLUSIVE };

const MODES = new Map([
  [EXCLUSIVE, XmlC14NMode.XML_C14N_EXCLUSIVE_1_0],
  [`${EXCLUSIVE}WithComments`, XmlC14NMode.XML_C14N_EXCLUSIVE_1_0],
  [INCLUSIVE, XmlC14NMode.XML_C14N_1_0],
  [`${INCLUSIVE}#WithComments`, XmlC14NMode.XML_C14N_1_0],
  [INCLUSIVE_11, XmlC14NMode.XML_C14N_1_1],
  [`${INCLUSIVE_11}#WithComments`, XmlC14NMode.XML_C14N_1_1],
]);

/** A real one has under a dozen elements, in about 700 bytes. */
const SIGNED_INFO_LIMITS = { elements: 50, bytes: 64 * 1024 };
const MAX_PREFIXES = 100;

type Canonicalisation = Parameters<XmlNode['canonicalizeToString']>[0];

/** What a signature says of the element that holds it. The caller computes the digest. */
export interface SignedReference {
  /** Whether the signature covers the whole document, and not only the root element. */
  isWholeDocument: boolean;
  canonicalisation: Canonicalisation;
  hash: string;
  digest: Buffer;
  /** The URI of an algorithm that uses SHA-1, if the signature has one. */
  sha1: string | undefined;
  hasShortKey: boolean;
}

const find = (node: XmlNode, path: string): XmlNode[] => node.find(path, NAMESPACES);
const text = (node: XmlNode, path: string): string => node.eval(`string(${path})`, NAMESPACES) as string;
const algorithmOf = (method: XmlNode): string => text(method, '@Algorithm').trim();

function only(node: XmlNode, name: string): XmlNode {
  const [first, ...others] = find(node, `ds:${name}`);
  if (!first || others.length > 0) throw new Error(`its signature must have exactly one ${name}`);
  return first;
}

function allowed<T>(algorithms: Map<string, T>, method: XmlNode): T {
  const found = algorithms.get(algorithmOf(method));
  if (found === undefined) throw new RefusedAlgorithmError('signature', algorithmOf(method));
  return found;
}

function canonicalisation(method: XmlNode | undefined): Canonicalisation {
  if (!method) return { mode: XmlC14NMode.XML_C14N_1_0 };
  const prefixes = text(method, 'ec:InclusiveNamespaces/@PrefixList').match(/\S+/g) ?? undefined;
  if (prefixes && prefixes.length > MAX_PREFIXES)
    throw new Error(`its signature lists over ${MAX_PREFIXES} prefixes`);
  return {
    mode: allowed(MODES, method),
    withComments: algorithmOf(method).endsWith('WithComments'),
    inclusiveNamespacePrefixes: prefixes,
  };
}

/** A namespace that was declared once may be written out at every element, so the canonical form needs its own bound. */
export function canonicalBytes(node: XmlNode, options: Canonicalisation, maxBytes: number): Buffer {
  const chunks: Buffer[] = [];
  let bytes = 0;
  // After a failed write, libxml2 writes no more.
  const write = (chunk: Uint8Array): number =>
    (bytes += chunk.length) > maxBytes ? -1 : (chunks.push(Buffer.from(chunk)), chunk.length);
  try {
    node.canonicalize({ write, close: () => true }, options);
  } catch (error) {
    if (bytes <= maxBytes) throw error;
  }
  if (bytes > maxBytes) throw new Error(`the canonical form of a signed part has over ${maxBytes} bytes`);
  return Buffer.concat(chunks);
}

/** The one signature directly under an element, if it has any. */
export function signatureOf(element: XmlNode): XmlNode | undefined {
  const [signature, ...others] = find(element, 'ds:Signature');
  if (others.length > 0) throw new Error('it has more than one signature');
  return signature;
}

/** XMLDSig 4.2. What a signature holds besides `SignedInfo` is not signed, so it must not become a place to hide things. */
function requireSignatureStructure(signature: XmlNode): void {
  const nameOf = (node: XmlNode): string =>
    find(node, 'self::ds:*').length > 0 ? text(node, 'local-name()') : '?';
  const names = find(signature, '*').slice(0, 10).map(nameOf).join(' ');
  if (
    !/^SignedInfo SignatureValue( KeyInfo)?( Object)*$/.test(names) ||
    find(signature, 'ds:SignatureValue/*').length > 0
  )
    throw new Error('its signature has elements that do not belong there');
}

/**
 * Throws unless one of `keys` made the signature, and it refers to `signed` and to nothing else.
 * No reference is ever looked up by its ID, so a copy elsewhere in the document cannot stand in.
 */
export function verifiedReference(signed: XmlNode, signature: XmlNode, keys: KeyObject[]): SignedReference {
  const signedInfo = only(signature, 'SignedInfo');
  requireSignatureStructure(signature);
  const reference = only(signedInfo, 'Reference');
  const [signatureMethod, digestMethod] = [
    only(signedInfo, 'SignatureMethod'),
    only(reference, 'DigestMethod'),
  ];
  const { hash, keyType } = allowed(SIGNATURES, signatureMethod);
  const digestHash = allowed(DIGESTS, digestMethod);

  if (find(signedInfo, './/*').length > SIGNED_INFO_LIMITS.elements)
    throw new Error(`its SignedInfo has over ${SIGNED_INFO_LIMITS.elements} elements`);
  const method = canonicalisation(only(signedInfo, 'CanonicalizationMethod'));
  const bytes = canonicalBytes(signedInfo, method, SIGNED_INFO_LIMITS.bytes);
  const value = Buffer.from(only(signature, 'SignatureValue').content, 'base64');
  // Only the given keys are trusted, never one that is included in the document.
  const isSigner = (key: KeyObject): boolean =>
    key.asymmetricKeyType === keyType && verify(hash, bytes, { key, dsaEncoding: 'ieee-p1363' }, value);
  const signer = keys.find(isSigner);
  if (!signer) throw new Error('its signature was not made with the configured certificate');

  const uri = reference.get('@URI')?.content;
  const id = text(signed, '@ID');
  const isWholeDocument = uri === '' && find(signed, 'parent::*').length === 0;
  if (!isWholeDocument && (!id || uri !== `#${id}`))
    throw new Error('its signature does not cover the root element');
  const [first, second, ...more] = find(reference, 'ds:Transforms/ds:Transform');
  if (!first || algorithmOf(first) !== ENVELOPED || more.length > 0)
    throw new Error('its signature must be enveloped, with at most one canonicalisation');

  const sha1Method = hash === 'sha1' ? signatureMethod : digestHash === 'sha1' ? digestMethod : undefined;
  return {
    isWholeDocument,
    // Either kind of reference leaves comments out (XMLDSig 4.4.3.3).
    canonicalisation: { ...canonicalisation(second), withComments: false },
    hash: digestHash,
    digest: Buffer.from(only(reference, 'DigestValue').content, 'base64'),
    sha1: sha1Method && algorithmOf(sha1Method),
    hasShortKey: isShortKey(signer),
  };
}

export function requireDigest({ digest }: SignedReference, computed: Buffer): void {
  if (!computed.equals(digest))
    throw new Error('it was changed after it was signed: the digest of its signature does not match');
}
