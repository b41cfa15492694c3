import { providerName, type Provider } from '../../identity/federation/provider.js';
import { html, type Markup } from '../../xml/markup.js';
import { hiddenFields, plural, type Page, type View } from '../pages/layout.js';

export interface Choice {
  typed: string;
  target: string;
  providers: Provider[];
  total: number;
  last: Provider | undefined;
}

function providerList({ site }: View, providers: Provider[], target: string): Markup {
  return html`<ul class="providers">${providers.map((provider) => {
    const name = providerName(provider);
    const others = [...new Set(Object.values(provider.names))].filter((other) => other !== name);
    const domain = provider.scopes.find(({ isPattern }) => !isPattern)?.value;
    const query = new URLSearchParams({ entityID: provider.entityID, redirect: target });
    return html`<li><a href="${site.path('/login')}?${query.toString()}">${name} <small>${[...others.slice(0, 2), domain].filter(Boolean).join(' · ')}</small></a></li>`;
  })}</ul>`;
}

export function chooserPage(view: View, { typed, target, providers, total, last }: Choice): Page {
  const count =
    total > providers.length
      ? `The first ${providers.length} of ${plural(total, 'institution')}. Type more to narrow them down.`
      : `${plural(total, 'institution')}.`;
  return {
    title: 'Choose your institution',
    script: 'chooser',
    body: html`${last && html`<h2>Your last choice</h2>${providerList(view, [last], target)}<h2>Another one</h2>`}
<form id="chooser" class="fields" method="get" action="${view.site.path('/login/choose')}">${hiddenFields({ redirect: target })}
<label class="wide">Name or domain of your institution <input type="search" name="q" value="${typed}" maxlength="200" autocomplete="off"${!last && ' autofocus'}></label>
<button>Find</button>
</form>
<p id="count" class="quiet" role="status">${total > 0 ? count : 'No institution matches. Try fewer words, another language or its domain.'}</p>
<div id="matches">${providerList(view, providers, target)}</div>`,
  };
}
