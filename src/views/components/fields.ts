import { attributes, html, type Content, type Markup } from '../html.js';
import type { Refusal } from '../page.js';

/** A field of a form. It gets the refusal if its own form was refused, and then shows what the user entered. */
export type Field = (refusal?: Refusal) => Markup;

interface Named {
  name: string;
  label: string;
}

const entered = ({ values }: Refusal, name: string): string[] =>
  [values[name]]
    .flat()
    .flatMap((value) => (typeof value === 'string' || typeof value === 'number' ? String(value) : []));

/** If the field is at fault: its message, and the attributes that tie its control to it and scroll there. */
function faultOf(
  refusal: Refusal | undefined,
  name: string,
  rule: string,
): { marks?: Markup; message?: Markup } {
  if (!refusal || !(name in refusal.fields)) return {};
  return {
    marks: html` aria-invalid="true" aria-describedby="fault-${name}" autofocus`,
    message: html`<p class="fault" id="fault-${name}">${refusal.fields[name] ?? rule}</p>`,
  };
}

function labelled(label: string, control: Markup, message: Content, isWide = false): Markup {
  return html`
    <div class="field${isWide && ' wide'}">
      <label>${label} ${control}</label>
      ${message}
    </div>
  `;
}

/** One line of text, for a route's `Line(maxLength)`. */
export function textField(
  options: Named & { maxLength: number; value?: string; isOptional?: boolean },
): Field {
  const { name, label, maxLength, isOptional } = options;
  function rule(text: string): string {
    if (text.trim()) return `Enter one line of plain text, with at most ${maxLength} characters.`;
    return `Enter more than spaces${isOptional ? ', or leave this empty' : ''}.`;
  }
  return (refusal) => {
    const [value] = refusal ? entered(refusal, name) : [options.value];
    const { marks, message } = faultOf(refusal, name, rule(value ?? ''));
    const rules = html`maxlength="${maxLength}"${!isOptional && ' required'}`;
    return labelled(label, html`<input name="${name}" value="${value}" ${rules}${marks}>`, message, true);
  };
}

/** Several lines of text, for a route's `Lines(maxLength)`. */
export function textArea(
  options: Named & { maxLength: number; rows: number; value?: string; isRequired?: boolean },
): Field {
  const { name, label, maxLength, rows, isRequired } = options;
  return (refusal) => {
    const [value] = refusal ? entered(refusal, name) : [options.value];
    const { marks, message } = faultOf(
      refusal,
      name,
      `Enter plain text, with at most ${maxLength.toLocaleString('en')} characters.`,
    );
    const rules = html`rows="${rows}" maxlength="${maxLength}"${isRequired && ' required'}`;
    const control = html`<textarea name="${name}" dir="auto" ${rules}${marks}>${value}</textarea>`;
    return html`<div class="field whole"><label>${label} ${control}</label>${message}</div>`;
  };
}

export function dateField({ name, label, isRequired }: Named & { isRequired?: boolean }): Field {
  return (refusal) => {
    const [value] = refusal ? entered(refusal, name) : [];
    const { marks, message } = faultOf(refusal, name, 'Enter a date.');
    return labelled(
      label,
      html`<input type="date"${attributes({ name, value })}${isRequired && ' required'}${marks}>`,
      message,
    );
  };
}

/** One box, which sends `true`. */
export function tickField({ name, label }: Named): Field {
  return (refusal) => {
    const isTicked = String(refusal?.values[name]) === 'true';
    return html`<div class="choices whole"><label><input type="checkbox" name="${name}" value="true"${isTicked && ' checked'}> ${label}</label></div>`;
  };
}

export function numberField(options: Named & { min: number; max: number; value: number | undefined }): Field {
  const { name, label, min, max } = options;
  return (refusal) => {
    const [value] = refusal ? entered(refusal, name) : [options.value];
    const { marks, message } = faultOf(
      refusal,
      name,
      `Enter a whole number from ${min} to ${max.toLocaleString('en')}.`,
    );
    return labelled(
      label,
      html`<input type="number"${attributes({ name, min, max, value })}${marks}>`,
      message,
    );
  };
}

export type Choices = [value: string | number, text: string][];

export function select(
  name: string,
  choices: Choices,
  chosen: string | number | undefined,
  marks?: Markup,
): Markup {
  const options = choices.map(
    ([value, text]) => html`<option value="${value}"${value === chosen && ' selected'}>${text}</option>`,
  );
  return html`<select name="${name}"${marks}>${options}</select>`;
}

export function selectField({
  name,
  label,
  choices,
  value,
}: Named & { choices: Choices; value?: string }): Field {
  return (refusal) => {
    const [chosen] = refusal ? entered(refusal, name) : [value];
    const { marks, message } = faultOf(refusal, name, 'Choose one of these.');
    return labelled(label, select(name, choices, chosen, marks), message);
  };
}

/** A box for each value, of which at least one must be ticked. */
export function checkboxes(options: Named & { values: readonly string[]; ticked: string[] }): Field {
  const { name, label, values } = options;
  return (refusal) => {
    const ticked = refusal ? entered(refusal, name) : options.ticked;
    const { marks, message } = faultOf(refusal, name, 'Tick at least one of these.');
    const boxes = values.map((value, index) => {
      const state = [ticked.includes(value) && ' checked', index === 0 && marks];
      return html`<label><input type="checkbox" name="${name}" value="${value}"${state}> ${value}</label>`;
    });
    return html`<fieldset class="choices"><legend>${label}</legend>${boxes}${message}</fieldset>`;
  };
}

export type HiddenValues = Record<string, string | undefined>;

export function hiddenFields(values: HiddenValues): Content {
  return Object.entries(values).map(
    ([name, value]) => value !== undefined && html`<input type="hidden" name="${name}" value="${value}">`,
  );
}
