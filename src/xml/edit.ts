import { Markup, xml } from './markup.js';
import type { XmlElement } from './read.js';

const qualifiedName = ({ prefix, name }: XmlElement): string => (prefix ? `${prefix}:${name}` : name);

/** Writes a tree from `parseXml` back, without its comments and processing instructions. */
export function writeElement(element: XmlElement): Markup {
  // The parser has checked that the names are names.
  const name = new Markup(qualifiedName(element));
  const attributes = Object.entries(element.attributes).map(
    ([key, value]) => xml` ${new Markup(key)}="${value}"`,
  );
  const content = element.children.map((node) => (typeof node === 'string' ? node : writeElement(node)));
  return xml`<${name}${attributes}>${content}</${name}>`;
}

/** Puts an element with this text, in its parent's namespace, at that index of the parent's children. */
export function insertElement(parent: XmlElement, index: number, name: string, text = ''): XmlElement {
  const element = { name, prefix: parent.prefix, attributes: {}, children: [text], parent };
  // Elements without children share one empty list, so it is replaced and not changed.
  parent.children = parent.children.toSpliced(index, 0, element);
  return element;
}
