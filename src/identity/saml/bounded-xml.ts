import { messageOf } from '../../errors.js';
import { children, parseXml, XmlTooLargeError, type XmlElement } from '../../xml/read.js';
import { loginError } from '../login-error.js';

// Anyone can post a response, and it is parsed and canonicalised before its signature is known to be good.

/** The limit on elements, comments and processing instructions together. Each SAML attribute value is one element. */
const MAX_ELEMENTS = 2500;
const LIMITS = { depth: 30, nodes: 12_000 };
/** Canonicalisation compares the namespaces in scope with each other, at every element. */
const MAX_NAMESPACES_IN_SCOPE = 50;

export const countElements = (xml: string): number => xml.split(/<(?!\/)/, MAX_ELEMENTS + 2).length - 1;

function requireFewNamespaces(element: XmlElement, inherited = 0): void {
  const inScope =
    inherited + Object.keys(element.attributes).filter((name) => name.startsWith('xmlns')).length;
  if (inScope > MAX_NAMESPACES_IN_SCOPE)
    throw new XmlTooLargeError(
      `it has more than ${MAX_NAMESPACES_IN_SCOPE} namespace declarations around one element`,
    );
  for (const inner of children(element)) requireFewNamespaces(inner, inScope);
}

/** Parses XML, or throws an `XmlTooLargeError` if it is too large to pass on to any library. */
export function parseBounded(xml: string): XmlElement {
  if (countElements(xml) > MAX_ELEMENTS)
    throw new XmlTooLargeError(`it has more than ${MAX_ELEMENTS} elements`);
  const root = parseXml(xml, LIMITS);
  requireFewNamespaces(root);
  return root;
}

/** Parses a response as it was posted, or throws the reason for refusing it. */
export function parseResponse(xml: string): XmlElement {
  try {
    return parseBounded(xml);
  } catch (error) {
    if (error instanceof XmlTooLargeError)
      throw loginError('too_large', `The response is too large: ${error.message}.`);
    throw loginError(
      'malformed',
      'The response is malformed: it is not XML, or has a DTD.',
      messageOf(error),
    );
  }
}

/**
 * Removes the XML declaration from a text that is already decoded, so that no parser acts on its encoding or version.
 */
export const withoutDeclaration = (xml: string): string => xml.replace(/^\s*(<\?xml\s[^>]*>)?/, '');
