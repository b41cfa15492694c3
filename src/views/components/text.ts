import { html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';

export const timeText = (value: string | number): string =>
  `${new Date(value).toISOString().slice(0, 16).replace('T', ' ')} UTC`;

export function time(value: string | number | null | undefined): Content {
  if (!value) return 'never';
  return html`<time datetime="${new Date(value).toISOString()}">${timeText(value)}</time>`;
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

const MAX_QUOTED = 60;
const MAY_REORDER = /[\p{Bidi_Control}\p{sc=Arab}\p{sc=Hebr}\p{sc=Syrc}\p{sc=Thaa}]/u;

/** A user's text for a title or a notice: in quotes, kept short, and unable to reorder the words around it. */
export function quoted(text: string): string {
  const characters = [...text];
  const short = characters.slice(0, MAX_QUOTED).join('') + (characters.length > MAX_QUOTED ? '…' : '');
  return MAY_REORDER.test(short) ? `"\u2068${short.replace(/\p{Bidi_Control}/gu, '')}\u2069"` : `"${short}"`;
}

export const code = (text: Content): Markup => html`<code>${text}</code>`;

export const joined = (items: Content[], between: Content): Content =>
  items.map((item, index) => [index > 0 && between, item]);

/** A link to one of our own routes. */
export function link({ site }: Pick<View, 'site'>, route: string, text: Content): Markup {
  return html`<a href="${site.path(route)}">${text}</a>`;
}

export function loginLink(view: View, text = 'Log in'): Content {
  const { saml, shibboleth } = view.config.login;
  return (saml ?? shibboleth) && link(view, `/login?redirect=${encodeURIComponent(view.here)}`, text);
}
