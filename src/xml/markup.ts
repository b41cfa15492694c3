/** XML or HTML in which every inserted value has been escaped. */
export class Markup {
  constructor(readonly source: string) {}

  toString(): string {
    return this.source;
  }
}

export type Content = Markup | string | number | false | null | undefined | readonly Content[];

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

function render(content: Content): string {
  if (content instanceof Markup) return content.source;
  if (content === false || content === null || content === undefined) return '';
  if (typeof content === 'object') return content.map(render).join('');
  return withoutForbiddenCharacters(String(content)).replace(/[&<>"'\r]/g, (found) => ESCAPES[found] ?? '');
}

/**
 * The one template tag for all XML and HTML that we write, so that the compiler checks every view.
 * Values stay text, in content and in quoted attributes; `false` and `undefined` leave nothing.
 */
export function xml(parts: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(parts.map((part, index) => part + render(values[index])).join(''));
}

export const html = xml;

/** ` name="value"` for each value that is present. The names must be our own. */
export function attributes(values: Record<string, string | number | undefined>): Markup {
  const present = Object.entries(values).filter(([, value]) => value !== undefined);
  return xml`${present.map(([name, value]) => xml` ${name}="${value}"`)}`;
}

export function xmlDocument(root: Markup): string {
  return `<?xml version="1.0" encoding="UTF-8"?>\n${root.source}\n`;
}
