import { createHash, type KeyObject } from 'node:crypto';
import { XmlDocument, type XmlElement, type XmlNode } from 'libxml2-wasm';
import { xml } from '../../xml/markup.js';
import { RefusedAlgorithmError } from '../algorithms.js';
import { requireDigest, signatureOf, verifiedReference, type SignedReference } from '../xml-signature.js';

/**
 * Moves the signature into a small document of its own, because canonicalising one part traverses the whole document.
 */
function detach(root: XmlElement, signature: XmlNode): XmlDocument {
  const declarations = Object.entries(root.nsDeclarations).map(
    ([prefix, uri]) => xml` xmlns${prefix && `:${prefix}`}="${uri}"`,
  );
  const copy = XmlDocument.fromString(
    `${xml`<root${declarations}>`.source}${(signature as XmlElement).toString({ format: false })}</root>`,
  );
  signature.remove();
  return copy;
}

function digestOf(document: XmlDocument, reference: SignedReference): Buffer {
  if (!reference.isWholeDocument)
    for (const outside of document.find('/processing-instruction()')) outside.remove();
  const digest = createHash(reference.hash);
  const sink = {
    write: (bytes: Uint8Array): number => (digest.update(bytes), bytes.length),
    close: (): boolean => true,
  };
  document.canonicalize(sink, reference.canonicalisation);
  return digest.digest();
}

/** Throws unless one of `keys` signed the whole document. The signature is removed, so what remains was verified. */
export function verifySignature(document: XmlDocument, keys: KeyObject[]): void {
  const signature = signatureOf(document.root);
  if (!signature) throw new Error('it has no signature');
  const copy = detach(document.root, signature);
  try {
    const reference = verifiedReference(document.root, signatureOf(copy.root) as XmlNode, keys);
    if (reference.sha1) throw new RefusedAlgorithmError('signature', reference.sha1);
    requireDigest(reference, digestOf(document, reference));
  } finally {
    copy.dispose();
  }
}
