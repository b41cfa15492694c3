import type { Snapshot } from '../../../catalogue/catalogue.js';
import type { Site } from '../../../config/site.js';
import type { Identity } from '../../../identity/identity.js';
import { decideToken } from '../../../tokens/decide-token.js';
import { html, type Content, type Markup } from '../../../xml/markup.js';
import { formLink, TOO_LARGE, type FormLink } from '../browser/choice-code.js';
import { hiddenFields, type View } from '../layout.js';
import { choiceCode, type Choice } from './choice.js';
import { READINGS, type Reading } from './query-help.js';
import { resourceTree } from './resource-tree.js';

export interface FormState {
  query?: string;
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
  { query = '', reading = 'cql', choice }: FormState,
): FormLink {
  return formLink(site.path('/search'), { query, queryType: reading, choice: choiceCode(snapshot, choice) });
}

function exampleLinks(site: Site, { resources }: Snapshot): Content {
  const offered = [...resources.values()].flatMap(({ examples }) => examples);
  const examples = Object.keys(READINGS).flatMap(
    (type) => offered.find(({ queryType }) => queryType === type) ?? [],
  );
  const links = examples.map(
    ({ query, queryType }) =>
      html`<a href="${site.path('/search')}?${new URLSearchParams({ queryType, query }).toString()}"><code>${query}</code></a>`,
  );
  return links.length > 0 && html`<p class="actions quiet">Examples: ${links}</p>`;
}

export function searchForm(view: View, identity: Identity, snapshot: Snapshot, form: FormState): Markup {
  const { site, config } = view;
  const { query, reading, choice, notice, isAboveResults, isPosted } = form;
  const all = [...snapshot.resources.values()];
  if (all.length === 0)
    return html`${notice}<p class="notice warning">There is nothing to search yet. <a href="${site.path('/status')}">The status page</a> says why.</p>`;
  const locked = all.filter((resource) => decideToken(identity, resource).problem).length;
  const selected = html`<span id="selected-count">${choice.size.toLocaleString('en')}</span> of ${all.length.toLocaleString('en')} selected`;
  const { address, omitted } = linkToForm(site, snapshot, form);
  const resources = isAboveResults
    ? html`<p class="actions"><span>Resources: ${selected}</span><button class="small" name="edit" value="true" formnovalidate>Change the resources</button>
${!omitted && html`<a href="${address}">Lasting link to this search</a>`}</p>`
    : html`${exampleLinks(site, snapshot)}${hiddenFields({ hasTree: 'true' })}
<h2>Resources: ${selected}${locked > 0 && html` <small>${locked} locked</small>`}</h2>
${resourceTree(identity, snapshot, choice)}`;
  return html`${identity.user && !identity.user.userID && html`<p class="notice warning">You are logged in, but your institution released no identifier. Resources that need a personal identifier stay closed; all others are open to you. <a href="${site.path('/account')}">What to do</a></p>`}
<form id="search" method="post" action="${site.path('/search')}" autocomplete="off"${isPosted && ' data-posted'}>
<div class="fields">
<label class="wide">Query <input type="search" name="query" value="${query}" dir="auto" required maxlength="${config.limits.queryLength}"></label>
<label>Query type <select name="queryType">${Object.entries(READINGS).map(([type, name]) => html`<option value="${type}"${type === reading && ' selected'}>${name}</option>`)}</select></label>
<button class="primary">Search</button>
</div>
${hiddenFields({ choice: choiceCode(snapshot, choice) })}${notice}
<p id="too-large" class="notice warning" role="status"${!omitted && ' hidden'}>${omitted && TOO_LARGE[omitted]}</p>
${resources}
</form>`;
}
