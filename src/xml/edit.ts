import { escapeText, Markup } from './markup.js';
import type { XmlElement } from './read.js';

const qualifiedName = ({ prefix, name }: XmlElement): string => (prefix ? `${prefix}:${name}` : name);

function write(element: XmlElement, attributes: XmlElement['attributes']): string {
  // The parser has checked that the names are names.
  const name = qualifiedName(element);
  let text = `<${name}`;
  for (const [key, value = ''] of Object.entries(attributes)) text += ` ${key}="${escapeText(value)}"`;
  text += '>';
  for (const node of element.children)
    text += typeof node === 'string' ? escapeText(node) : write(node, node.attributes);
  return `${text}</${name}>`;
}

/**
 * Writes an element from `parseXml` back, without comments and processing instructions. It declares the namespaces
 * that the element inherits, so that it can stand in another document.
 */
export function writeElement(element: XmlElement): Markup {
  const attributes = { ...element.attributes };
  for (let scope = element.parent; scope; scope = scope.parent)
    for (const [key, value] of Object.entries(scope.attributes))
      if (/^xmlns(:|$)/.test(key)) attributes[key] ??= value;
  return new Markup(write(element, attributes));
}

/** Puts an element with this text, in its parent's namespace, at that index of the parent's children. */
export function insertElement(parent: XmlElement, index: number, name: string, text = ''): XmlElement {
  const element = { name, prefix: parent.prefix, attributes: {}, children: [text], parent };
  // Elements without children share one empty list, so it is replaced and not changed.
  parent.children = parent.children.toSpliced(index, 0, element);
  return element;
}
