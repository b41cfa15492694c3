import { vouchedUserID } from '../../identity/identity.js';
import { hasMore, type Search } from '../../search/model.js';
import { MAX_LOADED_LINES } from '../../search/searches.js';
import { totalOf } from '../../sru/cursor.js';
import { sumOfTotals } from '../../sru/totals.js';
import { hiddenFields, textField } from '../components/fields.js';
import { formElement, refusalOf } from '../components/form.js';
import { plural } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';
import { hitsText } from './overview.js';

/** What saving these searches keeps, and the button that loads the rest first. */
export function whatIsKept(searches: Search[]): Markup {
  const results = searches.flatMap((search) => search.results);
  const lines = results.reduce((sum, { count }) => sum + count, 0);
  const total = sumOfTotals(results.map(totalOf).filter((one) => one.total > 0));
  const kept = searches[0]?.request.sample
    ? `Saving keeps each resource's total, and the ${plural(lines, 'sampled line')}.`
    : `Saving keeps each resource's total, and the ${plural(lines, 'loaded line')} of ${hitsText(total)}.`;
  if (searches.length > 1 || !results.some((result) => hasMore(result) && result.count > 0))
    return html`<p>${kept}</p>`;
  return total.total > MAX_LOADED_LINES
    ? html`<p>${kept} Past ${plural(MAX_LOADED_LINES, 'hit')} the rest cannot be loaded for saving. Save a random sample, or download all hits.</p>`
    : html`<p>${kept} <button class="small" name="loadRest" value="true">Load the rest, and save</button></p>`;
}

export function saveForm(view: View, searches: Search[]): Content {
  const [first, ...others] = searches;
  if (!vouchedUserID(view.identity?.user)) return undefined;
  const target = { action: '/saved', hidden: { searchId: first?.id } };
  const refusal = refusalOf(view, target);
  const name = textField({
    name: 'name',
    label: 'Name for the saved results',
    maxLength: 200,
    isOptional: true,
  });
  const content = html`
    ${others.map(({ id }) => hiddenFields({ compareWith: id }))}
    <div class="fields">${name(refusal)}<button>Save</button></div>
    <div id="what-is-kept">${whatIsKept(searches)}</div>
  `;
  return html`
    <details${refusal && ' open'}>
      <summary>Save these results</summary>
      ${formElement(view, target, 'save', content)}
    </details>
  `;
}
