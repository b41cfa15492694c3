import { attributes, html, type Content, type Markup } from '../html.js';
import type { Refusal, View } from '../page.js';
import { hiddenFields, type Field, type HiddenValues } from './fields.js';

export interface FormTarget {
  /** The route that it is sent to. */
  action: string;
  hidden?: HiddenValues;
  /** Sending it twice does no harm, and its route is no `formRoute`. */
  isRepeatable?: boolean;
}

export interface FormOptions extends FormTarget {
  fields?: Field[];
  /** The button's text. It holds no text of a user's, which could be of any length. */
  button: string;
  /** What a screen reader says for the button, where its text does not name the thing. */
  description?: string;
}

/** The bare element, for a form with a layout of its own. It acts only for the login that it is shown to.
 * After Back its fields are empty, so that it does not look unsent. */
export function formElement(view: View, target: FormTarget, className: string, content: Content): Markup {
  const { site, shownTo, formId } = view;
  const hidden = { ...target.hidden, shownTo, formId: target.isRepeatable ? undefined : formId };
  return html`
    <form class="${className}" method="post" action="${site.path(target.action)}" autocomplete="off">
      ${hiddenFields(hidden)}
      ${content}
    </form>
  `;
}

/** The refusal, if it is this form's. Several forms may have one action, and differ in their hidden values. */
export function refusalOf({ site, refusal }: View, { action, hidden = {} }: FormTarget): Refusal | undefined {
  const isSame = Object.entries(hidden).every(
    ([name, value]) => value === undefined || String(refusal?.values[name]) === value,
  );
  return refusal?.action === site.path(action) && isSame ? refusal : undefined;
}

/** A form with one button. Without fields it is just that button. */
export function form(view: View, options: FormOptions): Markup {
  const { fields = [], button, description } = options;
  const refusal = refusalOf(view, options);
  return formElement(view, options, fields.length > 0 ? 'fields' : 'action', [
    fields.map((field) => field(refusal)),
    html`<button${attributes({ 'aria-label': description })}>${button}</button>`,
  ]);
}
