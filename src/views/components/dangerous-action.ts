import { attributes, html, type Markup } from '../html.js';
import type { Page, View } from '../page.js';
import { hiddenFields } from './fields.js';
import { formElement, type FormOptions, type FormTarget } from './form.js';
import { notice } from './notice.js';
import { link } from './text.js';

export interface Question {
  /** Names the thing, and ends in a question mark. */
  title: string;
  consequence: string;
  button: string;
  /** The route that "Cancel" leads to. */
  back: string;
}

/** A button that changes nothing, and leads to the question of its `formRoute`. */
export function dangerousAction({ site, shownTo }: View, options: Omit<FormOptions, 'fields'>): Markup {
  return html`
    <form class="action" method="get" action="${site.path(options.action)}">
      ${hiddenFields({ ...options.hidden, shownTo })}
      <button${attributes({ 'aria-label': options.description })}>${options.button}</button>
    </form>
  `;
}

export function questionPage(
  view: View,
  target: FormTarget,
  { title, consequence, button, back }: Question,
): Page {
  const answers = [html`<button class="danger">${button}</button>`, link(view, back, 'Cancel')];
  return {
    title,
    followsClick: true,
    body: [notice('warning', consequence), formElement(view, target, 'actions', answers)],
  };
}
