import { createHash, type KeyObject } from 'node:crypto';
import { ParseOption, XmlDocument, type XmlNode } from 'libxml2-wasm';
import { messageOf } from '../../errors.js';
import { MEGABYTE } from '../../units.js';
import { attributes, xml } from '../../xml/markup.js';
import { children, childText, parseXml, type XmlElement } from '../../xml/read.js';
import { canonicalBytes, requireDigest, signatureOf, verifiedReference } from '../xml-signature.js';
import { parseBounded } from './bounded-xml.js';
import { decrypt, requireAlgorithms } from './decryption.js';

export interface Keys {
  /** The provider's public keys. */
  signing: KeyObject[];
  /** Our private keys, in PEM. */
  decrypting: string[];
}

/** A signed element. It is parsed from exactly the bytes that were digested, so it contains nothing unsigned. */
interface Signed {
  element: XmlElement;
  /** The URI of an algorithm that uses SHA-1, if the signature has one. */
  sha1: string | undefined;
  hasShortKey: boolean;
}

export interface VerifiedResponse extends Omit<Signed, 'element'> {
  assertions: XmlElement[];
}

const MAX_ASSERTIONS = 4;
const MAX_CANONICAL_BYTES = 4 * MEGABYTE;

function withDocument<T>(text: string, use: (root: XmlNode) => T): T {
  const option = ParseOption.XML_PARSE_NONET | ParseOption.XML_PARSE_NO_XXE;
  const document = XmlDocument.fromString(text, { option });
  try {
    return use(document.root);
  } finally {
    document.dispose();
  }
}

/** Undefined if the element has no signature. Throws if it has a bad one. */
function readIfSigned(node: XmlNode | null | undefined, keys: Keys): Signed | undefined {
  const signature = node && signatureOf(node);
  if (!signature) return undefined;
  const reference = verifiedReference(node, signature, keys.signing);
  // We would never read an Object, but it is where signature wrapping attacks put the original.
  if (signature.get('*[local-name()="Object"]')) throw new Error('its signature holds an Object');
  signature.remove();
  const canonical = canonicalBytes(node, reference.canonicalisation, MAX_CANONICAL_BYTES);
  requireDigest(reference, createHash(reference.hash).update(canonical).digest());
  return {
    element: parseXml(canonical.toString()),
    sha1: reference.sha1,
    hasShortKey: reference.hasShortKey,
  };
}

function namespacesInScope(element: XmlElement | undefined): Record<string, string | undefined> {
  if (!element) return {};
  const declared = Object.entries(element.attributes).filter(([name]) => /^xmlns(:|$)/.test(name));
  return { ...namespacesInScope(element.parent), ...Object.fromEntries(declared) };
}

/** An encrypted assertion may use prefixes that only the response declares, so it is read in their scope. */
function readEncrypted(
  plain: string,
  context: XmlElement | undefined,
  keys: Keys,
  issuer: string,
): Partial<Signed> & { unsigned: XmlElement } {
  const inContext = `${xml`<context${attributes(namespacesInScope(context))}>`.source}${plain}</context>`;
  const [unsigned, ...others] = children(parseBounded(inContext));
  if (unsigned?.name !== 'Assertion' || others.length > 0) throw new Error('it encrypts no single assertion');
  // A provider could sign a response around another's ciphertext, change that, and learn from the later checks' errors.
  if (childText(unsigned, 'Issuer') !== issuer) throw new Error('it encrypts an assertion of another issuer');
  try {
    return { unsigned, ...withDocument(inContext, (root) => readIfSigned(root.get('*'), keys)) };
  } catch (error) {
    // With inclusive canonicalisation, an assertion that was signed as its own document only verifies without context.
    try {
      return { unsigned, ...withDocument(plain, (root) => readIfSigned(root, keys)) };
    } catch {
      throw error;
    }
  }
}

/**
 * Returns the assertions of a response. Each must be signed by the provider, by itself or as part of the response.
 * Throws if one is not, or if any signature is bad. `posted` is `text` as parsed by `parseBounded`.
 */
export function verifyResponse(
  text: string,
  posted: XmlElement,
  keys: Keys,
  issuer: string,
): VerifiedResponse {
  const count = children(posted, 'Assertion').length + children(posted, 'EncryptedAssertion').length;
  if (count === 0 || count > MAX_ASSERTIONS) throw new Error(`it has ${count} assertions`);

  return withDocument(text, (root) => {
    const ids = root.find('//@ID').map(({ content }) => content);
    if (new Set(ids).size < ids.length) throw new Error('two of its elements have the same ID');
    // The response is verified first, so that a ciphertext that was changed after signing is never decrypted.
    const response = readIfSigned(root, keys);
    const plain = root
      .find('*[local-name()="Assertion"]')
      .map(
        (node, index): Partial<Signed> =>
          readIfSigned(node, keys) ?? { element: children(response?.element, 'Assertion')[index] },
      );
    const encrypted = children(response?.element ?? posted, 'EncryptedAssertion');
    encrypted.forEach(requireAlgorithms);
    const decrypted = encrypted.map((ciphertext, index): Partial<Signed> => {
      const context = children(posted, 'EncryptedAssertion')[index];
      try {
        const { unsigned, ...signed } = readEncrypted(
          decrypt(ciphertext, keys.decrypting),
          context,
          keys,
          issuer,
        );
        return { element: response && unsigned, ...signed };
      } catch (cause) {
        // Anybody may have changed a ciphertext that is not signed, so the kind of failure must not reach the sender.
        throw response ? cause : new Error(messageOf(cause), { cause });
      }
    });
    const assertions = [...plain, ...decrypted].flatMap(({ element }) => element ?? []);
    if (assertions.length < count) throw new Error('an assertion is not signed, and nor is the response');
    const signatures: Partial<Signed>[] = [response ?? {}, ...plain, ...decrypted];
    return {
      assertions,
      sha1: signatures.find(({ sha1 }) => sha1)?.sha1,
      hasShortKey: signatures.some(({ hasShortKey }) => hasShortKey),
    };
  });
}
