import { lazily, wholeText, type LazyText } from '../streaming/lazy-text.js';

/** XML or HTML in which every inserted value has been escaped. */
export class Markup {
  constructor(readonly text: LazyText) {}

  get source(): string {
    return wholeText(this.text);
  }

  toString(): string {
    return this.source;
  }
}

/** An array is rendered at once. Any other iterable is rendered as the markup is read. */
export type Content =
  Markup | string | number | false | null | undefined | Iterable<Content> | AsyncIterable<Content>;

// eslint-disable-next-line no-control-regex -- the characters that XML 1.0 cannot hold
const FORBIDDEN = /[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/g;

export function withoutForbiddenCharacters(text: string): string {
  return text.toWellFormed().replace(FORBIDDEN, '\ufffd');
}

const ESCAPES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&#39;',
  '\r': '&#13;',
};

export const escapeText = (text: string): string =>
  withoutForbiddenCharacters(text).replace(/[&<>"'\r]/g, (found) => ESCAPES[found] ?? '');

function concatenate(texts: LazyText[]): LazyText {
  return texts.every((text) => typeof text === 'string') ? texts.join('') : texts;
}

function render(content: Content): LazyText {
  if (content instanceof Markup) return content.text;
  if (content === false || content === null || content === undefined) return '';
  if (Array.isArray(content)) return concatenate(content.map(render));
  if (typeof content === 'object') return lazily(content, render);
  return escapeText(String(content));
}

/**
 * The template tag for all XML that we write, and through `html` for all pages.
 * Values stay text, in content and in quoted attributes; `false` and `undefined` leave nothing.
 */
export function xml(parts: readonly string[], ...values: Content[]): Markup {
  return new Markup(concatenate(parts.flatMap((part, index) => [part, render(values[index])])));
}

/** ` name="value"` for each value that is present. The names must be our own. */
export function attributes(values: Record<string, string | number | undefined>): Markup {
  const present = Object.entries(values).filter(([, value]) => value !== undefined);
  return xml`${present.map(([name, value]) => xml` ${name}="${value}"`)}`;
}

export function lazyXmlDocument(root: Markup): LazyText {
  return ['<?xml version="1.0" encoding="UTF-8"?>\n', root.text, '\n'];
}

export function xmlDocument(root: Markup): string {
  return wholeText(lazyXmlDocument(root));
}
