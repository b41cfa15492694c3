import { SaxesParser } from 'saxes';

export interface XmlElement {
  /** The name without its prefix. */
  name: string;
  prefix: string;
  /** By the name as written, so `xml:lang` keeps its prefix. */
  attributes: Readonly<Record<string, string | undefined>>;
  children: (XmlElement | string)[];
  parent: XmlElement | undefined;
}

export class XmlError extends Error {}
export class XmlTooLargeError extends XmlError {}
export class MalformedXmlError extends XmlError {}
/** The text ends inside an element. */
export class UnfinishedXmlError extends MalformedXmlError {}

export interface XmlLimits {
  depth: number;
  /** Elements and attributes. */
  nodes: number;
}

const DEFAULT_LIMITS: XmlLimits = { depth: 100, nodes: 400_000 };

/** saxes starts a new piece of a text, value or comment at each of these, and a piece takes up to 64 bytes. */
const BREAKS = /[\t\n\r\x85\u2028&\]?-]/g;
const MAX_BREAKS_IN_A_TEXT = 250_000;
const SLICE_LENGTH = 100_000;

/**
 * Running a regular expression makes V8 store a string that was joined from many pieces as one. Without it, 10 MB of
 * short pieces do not fit into a heap of 50 MB.
 */
const flatten = (text: string): void => void /^/.test(text);

// Shared by all elements that have none, since an empty dictionary takes thrice the memory of its element.
const NO_ATTRIBUTES = Object.create(null) as XmlElement['attributes'];
const NO_CHILDREN: XmlElement['children'] = [];

/** Most lists here hold one item, and a first `push` would make room for seventeen. An empty one is never changed. */
function appended<T>(list: T[], item: T): T[] {
  if (list.length === 0) return [item];
  list.push(item);
  return list;
}

/**
 * Reads a document into a tree of bounded size. A DTD is refused, so no entity is ever resolved.
 * Namespaces are looked up on demand by `namespaceOf`, which makes an undeclared prefix harmless.
 */
export function parseXml(text: string, limits = DEFAULT_LIMITS): XmlElement {
  const document: XmlElement = { name: '', prefix: '', attributes: {}, children: [], parent: undefined };
  let current = document;
  let depth = 0;
  let nodes = 0;
  let hasAttributes = false;
  const count = (): void => {
    if (++nodes > limits.nodes)
      throw new XmlTooLargeError(`it has more than ${limits.nodes} elements and attributes`);
  };
  const isLarge = text.length > SLICE_LENGTH;
  const addText = (value: string): void => {
    if (isLarge) flatten(value);
    const last = current.children.length - 1;
    const previous = last < 0 ? undefined : current.children[last];
    if (typeof previous === 'string') {
      count();
      current.children[last] = previous + value;
    } else current.children = appended(current.children, value);
  };

  const parser = new SaxesParser({ xmlns: false });
  parser.on('doctype', () => {
    throw new XmlError('it has a DTD, which is never read');
  });
  parser.on('attribute', ({ value }) => {
    count();
    hasAttributes = true;
    if (isLarge) flatten(value);
  });
  parser.on('opentag', ({ name, attributes }) => {
    count();
    if (++depth > limits.depth)
      throw new XmlTooLargeError(`it is nested more than ${limits.depth} levels deep`);
    const colon = name.indexOf(':');
    const element: XmlElement = {
      name: colon < 0 ? name : name.slice(colon + 1),
      prefix: colon < 0 ? '' : name.slice(0, colon),
      attributes: hasAttributes ? attributes : NO_ATTRIBUTES,
      children: NO_CHILDREN,
      parent: current,
    };
    hasAttributes = false;
    current.children = appended(current.children, element);
    current = element;
  });
  parser.on('closetag', () => {
    depth--;
    current = current.parent ?? document;
  });
  parser.on('text', addText);
  parser.on('cdata', addText);

  try {
    // Script-generated documents often have a blank line before their declaration.
    const source = text.trimStart();
    for (let start = 0, breaks = 0; start < source.length; start += SLICE_LENGTH) {
      const slice = source.slice(start, start + SLICE_LENGTH);
      const before = nodes;
      parser.write(slice);
      breaks = nodes > before ? 0 : breaks + slice.length - slice.replace(BREAKS, '').length;
      if (breaks > MAX_BREAKS_IN_A_TEXT) {
        throw new XmlError(
          `one text has more than ${MAX_BREAKS_IN_A_TEXT} line ends, references and the like`,
        );
      }
    }
    if (depth > 0) throw new UnfinishedXmlError(`it was cut short inside <${current.name.slice(0, 60)}>`);
    parser.close();
  } catch (error) {
    if (error instanceof XmlError) throw error;
    throw new MalformedXmlError(`it is not well-formed XML (${(error as Error).message.slice(0, 200)})`);
  }
  const [root] = children(document);
  if (!root) throw new XmlError('it holds no element');
  return root;
}

/** Undefined when no declaration covers the element. */
export function namespaceOf(element: XmlElement): string | undefined {
  const declaration = element.prefix ? `xmlns:${element.prefix}` : 'xmlns';
  for (let scope: XmlElement | undefined = element; scope; scope = scope.parent) {
    const uri = scope.attributes[declaration];
    if (uri !== undefined) return uri.trim() || undefined;
  }
  return undefined;
}

export function children(parent: XmlElement | undefined, name?: string): XmlElement[] {
  let found: XmlElement[] = [];
  for (const node of parent?.children ?? []) {
    if (typeof node !== 'string' && (name === undefined || node.name === name)) found = appended(found, node);
  }
  return found;
}

export function child(parent: XmlElement | undefined, name: string): XmlElement | undefined {
  for (const node of parent?.children ?? []) {
    if (typeof node !== 'string' && node.name === name) return node;
  }
  return undefined;
}

/** The outermost elements of that name below `parent`, in document order. */
export function descendants(
  parent: XmlElement | undefined,
  name: string,
  found: XmlElement[] = [],
): XmlElement[] {
  for (const node of parent?.children ?? []) {
    if (typeof node === 'string') continue;
    if (node.name === name) found.push(node);
    else descendants(node, name, found);
  }
  return found;
}

/** All text below a node, exactly as it was sent. */
export function textOf(node: XmlElement | string | undefined): string {
  if (typeof node !== 'object') return node ?? '';
  let text = '';
  for (const part of node.children) text += textOf(part);
  return text;
}

/** The trimmed text of a child; undefined when that is missing or blank. */
export function childText(parent: XmlElement | undefined, name: string): string | undefined {
  return textOf(child(parent, name)).trim() || undefined;
}

/** The trimmed value of an attribute; undefined when that is missing or blank. */
export function attribute(element: XmlElement | undefined, name: string): string | undefined {
  return element?.attributes[name]?.trim() || undefined;
}
