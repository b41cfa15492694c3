import { xml, type Content, type Markup } from '../xml/markup.js';

export { attributes, type Content, type Markup } from '../xml/markup.js';

const unindented = new WeakMap<TemplateStringsArray, string[]>();

const withoutIndentation = (part: string): string =>
  part.replace(/(?<=^|>)\n\s*(?=<|$)/g, '').replace(/\n\s*/g, ' ');

/**
 * The template tag for pages. Every value is escaped. A line break and its indentation leave nothing between two tags
 * or values, and one space anywhere else.
 */
export function html(parts: TemplateStringsArray, ...values: Content[]): Markup {
  let compact = unindented.get(parts);
  if (!compact) unindented.set(parts, (compact = parts.map(withoutIndentation)));
  return xml(compact, ...values);
}
