import { MAX_VARIANTS } from '../../analysis/compare.js';
import type { Snapshot } from '../../catalogue/catalogue.js';
import { supports, type Resource } from '../../catalogue/model.js';
import type { Site } from '../../config/site.js';
import type { Identity } from '../../identity/identity.js';
import { eachTextOnce } from '../../search/plan.js';
import { decideToken } from '../../tokens/decide-token.js';
import { formLink, TOO_LARGE, type FormLink } from '../browser/choice-code.js';
import { hiddenFields, select } from '../components/fields.js';
import { notice } from '../components/notice.js';
import { code, link } from '../components/text.js';
import { html, type Content } from '../html.js';
import type { View } from '../page.js';
import { choiceCode, type Choice } from './choice.js';
import { queryTypeOf, READINGS, type Reading } from './query-help.js';
import { resourceTree } from './resource-tree.js';

export interface FormState {
  query?: string;
  /** The queries that it is compared with. */
  variants?: string[];
  reading?: Reading;
  choice: Choice;
  /** Stands under the query: why the search did not begin, or why the form is shown. */
  notice?: Content;
  /** Above results the form has no tree, which would make up most of the page. */
  isAboveResults?: boolean;
  /** The page answers a POST, so the script gives it an address that can be fetched again. */
  isPosted?: boolean;
}

/** The lasting link to a filled-in form. Following it starts no search, since anyone may have made it. */
export function linkToForm(
  site: Site,
  snapshot: Snapshot,
  { query = '', variants, reading = 'cql', choice }: FormState,
): FormLink {
  return formLink(
    site.path('/search'),
    { query, queryType: reading, choice: choiceCode(snapshot, choice) },
    variants,
  );
}

/** For a type of which no endpoint gives an example. The word is the same in many languages. */
const EXAMPLES: Record<Reading, string> = {
  cql: 'radio',
  boolean: 'radio OR harbour',
  fcs: '[lemma="radio"]',
  lex: 'lemma = radio',
};

function exampleLinks(view: View, all: Resource[]): Content {
  const offered = all.flatMap(({ examples }) => examples);
  const links = (Object.keys(READINGS) as Reading[])
    .filter((reading) => all.some((resource) => supports(resource, queryTypeOf(reading))))
    .map((queryType) => {
      const query = offered.find((example) => example.queryType === queryType)?.query ?? EXAMPLES[queryType];
      return link(view, `/search?${new URLSearchParams({ queryType, query }).toString()}`, code(query));
    });
  return html`<p id="examples" class="actions quiet">Examples: ${links}</p>`;
}

function noIdentifierNotice(view: View, { user }: Identity): Content {
  const text = html`You are logged in, but your institution released no identifier. Resources that need a personal
    identifier stay closed; all others are open to you. ${link(view, '/account', 'What to do')}`;
  return user && !user.userID && notice('warning', text);
}

/** The variants that are filled in, and then each further one behind its own "Compare with…". */
function variantFields(variants: string[], maxLength: number, index = 0): Content {
  if (index === MAX_VARIANTS - 1) return undefined;
  const content = html`
    <div class="fields">
      <label class="wide">Variant ${index + 2} <input type="search" name="variant" value="${variants[index]}" dir="auto" maxlength="${maxLength}"></label>
    </div>
    ${variantFields(variants, maxLength, index + 1)}
  `;
  return index < variants.length
    ? content
    : html`<details class="variants"><summary>Compare with…</summary>${content}</details>`;
}

export const SEARCH_TITLE = 'Search the corpora';

/** It names no login, since it stores nothing, and must still work after a login in another tab. */
export function searchForm(view: View, identity: Identity, snapshot: Snapshot, form: FormState): Content {
  const { site, config } = view;
  const { query, reading, choice, isAboveResults, isPosted } = form;
  const all = [...snapshot.resources.values()];
  if (all.length === 0) {
    const empty = html`There is nothing to search yet. ${link(view, '/status', 'The status page')} says why.`;
    return [form.notice, notice('warning', empty)];
  }
  // A ticked resource counts as one with the parts that it covers, as it does in the results.
  const asked = eachTextOnce([...choice]);
  const locked = asked.filter((resource) => decideToken(identity, resource).problem).length;
  const selected = html`<span id="selected-count">${asked.length.toLocaleString('en')}</span> selected`;
  const { address, omitted } = linkToForm(site, snapshot, form);
  const resources = isAboveResults
    ? html`
        <p class="actions">
          <span>Resources: ${selected}</span>
          <button class="small" name="edit" value="true" formnovalidate>Change the resources</button>
          ${!omitted && html`<a href="${address}">Lasting link to this search</a>`}
        </p>
      `
    : html`
        ${exampleLinks(view, all)}
        ${hiddenFields({ hasTree: 'true' })}
        <h2>Resources: ${selected} <small id="locked-count">${locked > 0 && `${locked.toLocaleString('en')} locked`}</small></h2>
        ${resourceTree(view, identity, snapshot, choice)}
      `;
  const maxLength = config.limits.queryLength;
  return html`
    ${!isAboveResults && html`<p>Search the language corpora and dictionaries of many centres at once. A login opens licensed ones too.</p>`}
    ${noIdentifierNotice(view, identity)}
    <form id="search" method="post" action="${site.path('/search')}" autocomplete="off"${isPosted && ' data-posted'}>
      <div class="fields">
        <label class="wide">Query
          <input type="search" name="query" value="${query}" dir="auto" required maxlength="${maxLength}">
        </label>
        <label>Query type ${select('queryType', Object.entries(READINGS), reading)}</label>
        <button class="primary">Search</button>
      </div>
      ${variantFields(form.variants ?? [], maxLength)}
      ${hiddenFields({ choice: choiceCode(snapshot, choice) })}
      ${form.notice}
      <p id="filter-note" class="notice warning" role="status" hidden></p>
      <p id="too-large" class="notice warning" role="status"${!omitted && ' hidden'}>
        ${omitted && TOO_LARGE[omitted]}
      </p>
      ${resources}
    </form>
  `;
}
