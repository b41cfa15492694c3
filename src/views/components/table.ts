import type { Lazy } from '../../streaming/lazy-text.js';
import { html, type Content, type Markup } from '../html.js';

/** On a phone its rows are stacked. If it is too wide it scrolls sideways, also by keyboard. */
export async function* table(
  label: string,
  headings: string[],
  rows: Lazy<Content[]>,
  whenEmpty = 'None.',
): AsyncGenerator<Markup> {
  let isEmpty = true;
  for await (const row of rows) {
    if (isEmpty) {
      yield html`
        <div class="scroll" role="group" aria-label="${label}" tabindex="0">
          <table class="rows">
            <thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
            <tbody>
      `;
    }
    isEmpty = false;
    yield html`<tr>${row.map((cell, index) => html`<td data-heading="${headings[index]}">${cell}</td>`)}</tr>`;
  }
  yield isEmpty ? html`<p class="quiet">${whenEmpty}</p>` : html`</tbody></table></div>`;
}

/** Names with their values, side by side. */
export function facts(values: Record<string, Content>): Markup {
  const entries = Object.entries(values).map(([name, value]) => html`<dt>${name}</dt><dd>${value}</dd>`);
  return html`<dl class="facts">${entries}</dl>`;
}
