import { createHash, verify, type KeyObject } from 'node:crypto';
import { XmlC14NMode, XmlDocument, type XmlElement, type XmlNode } from 'libxml2-wasm';
import { xml } from '../../xml/markup.js';

const EXCLUSIVE = 'http://www.w3.org/2001/10/xml-exc-c14n#';
const INCLUSIVE = 'http://www.w3.org/TR/2001/REC-xml-c14n-20010315';
const ENVELOPED = 'http://www.w3.org/2000/09/xmldsig#enveloped-signature';
const NAMESPACES = { ds: 'http://www.w3.org/2000/09/xmldsig#', ec: EXCLUSIVE };

const DIGESTS = new Map([
  ['http://www.w3.org/2001/04/xmlenc#sha256', 'sha256'],
  ['http://www.w3.org/2001/04/xmldsig-more#sha384', 'sha384'],
  ['http://www.w3.org/2001/04/xmlenc#sha512', 'sha512'],
]);
const SIGNATURES = new Map(
  [...DIGESTS.values()].flatMap((hash) =>
    ['rsa', 'ecdsa'].map((type) => [`http://www.w3.org/2001/04/xmldsig-more#${type}-${hash}`, hash]),
  ),
);

type Canonicalisation = Parameters<XmlNode['canonicalizeToString']>[0];

const find = (node: XmlNode, path: string): XmlNode[] => node.find(path, NAMESPACES);
const text = (node: XmlNode, path: string): string => node.eval(`string(${path})`, NAMESPACES) as string;

function only(node: XmlNode, name: string): XmlNode {
  const [first, ...others] = find(node, `ds:${name}`);
  if (!first || others.length > 0) throw new Error(`its signature must have exactly one ${name}`);
  return first;
}

function allowed(algorithms: Map<string, string>, method: XmlNode): string {
  const hash = algorithms.get(text(method, '@Algorithm'));
  if (!hash) throw new Error(`its signature uses ${text(method, '@Algorithm')}, which is not allowed`);
  return hash;
}

function canonicalisation(method: XmlNode | undefined): Canonicalisation {
  const algorithm = method ? text(method, '@Algorithm') : INCLUSIVE;
  const withComments = algorithm.endsWith('WithComments');
  if (algorithm === INCLUSIVE || algorithm === `${INCLUSIVE}#WithComments`) {
    return { mode: XmlC14NMode.XML_C14N_1_0, withComments };
  }
  if (!method || (algorithm !== EXCLUSIVE && algorithm !== `${EXCLUSIVE}WithComments`)) {
    throw new Error(`its signature uses the transform ${algorithm}, which is not allowed`);
  }
  const prefixes = text(method, 'ec:InclusiveNamespaces/@PrefixList').match(/\S+/g) ?? undefined;
  return { mode: XmlC14NMode.XML_C14N_EXCLUSIVE_1_0, withComments, inclusiveNamespacePrefixes: prefixes };
}

/** The signature in a small document of its own, since canonicalising a part walks the whole. */
function detach(root: XmlElement, signature: XmlElement): XmlDocument {
  const declarations = Object.entries(root.nsDeclarations).map(
    ([prefix, uri]) => xml` xmlns${prefix && `:${prefix}`}="${uri}"`,
  );
  const copy = XmlDocument.fromString(
    `${xml`<root${declarations}>`.source}${signature.toString({ format: false })}</root>`,
  );
  signature.remove();
  return copy;
}

function checkSignedInfo(signature: XmlNode, keys: KeyObject[]): XmlNode {
  const signedInfo = only(signature, 'SignedInfo');
  const hash = allowed(SIGNATURES, only(signedInfo, 'SignatureMethod'));
  const signed = Buffer.from(
    signedInfo.canonicalizeToString(canonicalisation(only(signedInfo, 'CanonicalizationMethod'))),
  );
  const value = Buffer.from(only(signature, 'SignatureValue').content, 'base64');
  // Only the pinned keys count, never one that the file brings along.
  if (!keys.some((key) => verify(hash, signed, { key, dsaEncoding: 'ieee-p1363' }, value))) {
    throw new Error('its signature was not made with the configured certificate');
  }
  return only(signedInfo, 'Reference');
}

function checkDigest(document: XmlDocument, reference: XmlNode): void {
  const uri = reference.get('@URI')?.content;
  const id = text(document.root, '@ID');
  if (uri !== '' && (!id || uri !== `#${id}`))
    throw new Error('its signature does not cover the root element');
  const [first, second, ...more] = find(reference, 'ds:Transforms/ds:Transform');
  if (!first || text(first, '@Algorithm') !== ENVELOPED || more.length > 0) {
    throw new Error('its signature must be enveloped, with at most one canonicalisation');
  }
  // "#id" is the root element alone. Either kind of reference leaves comments out (XMLDSig 4.4.3.3).
  if (uri !== '') for (const outside of document.find('/processing-instruction()')) outside.remove();
  const digest = createHash(allowed(DIGESTS, only(reference, 'DigestMethod')));
  const sink = {
    write: (bytes: Uint8Array): number => (digest.update(bytes), bytes.length),
    close: (): boolean => true,
  };
  document.canonicalize(sink, { ...canonicalisation(second), withComments: false });
  if (!digest.digest().equals(Buffer.from(only(reference, 'DigestValue').content, 'base64'))) {
    throw new Error('it was changed after it was signed: the digest of its signature does not match');
  }
}

/** Throws unless one of `keys` signed the whole document. The signature is removed, so what remains was verified. */
export function verifySignature(document: XmlDocument, keys: KeyObject[]): void {
  const [signature, ...others] = find(document.root, 'ds:Signature');
  if (!signature) throw new Error('it has no signature');
  if (others.length > 0) throw new Error('it has more than one signature');
  const copy = detach(document.root, signature as XmlElement);
  try {
    checkDigest(document, checkSignedInfo(only(copy.root, 'Signature'), keys));
  } finally {
    copy.dispose();
  }
}
