import { providerName, type Provider } from '../../identity/federation/provider.js';
import { hiddenFields } from '../components/fields.js';
import { link, plural } from '../components/text.js';
import { html, type Markup } from '../html.js';
import type { Page, View } from '../page.js';

export interface Choice {
  typed: string;
  target: string;
  providers: Provider[];
  total: number;
  last: Provider | undefined;
  /** A source of metadata has not been read yet. */
  isLoading: boolean;
  isUsable: boolean;
}

function providerItem(view: View, provider: Provider, redirect: string): Markup {
  const name = providerName(provider);
  const others = [...new Set(Object.values(provider.names))].filter((other) => other !== name);
  const domain = provider.scopes.find(({ isPattern }) => !isPattern)?.value;
  const query = new URLSearchParams({ entityID: provider.entityID, redirect });
  const text = html`${name} <small>${[...others.slice(0, 2), domain].filter(Boolean).join(' · ')}</small>`;
  return html`<li>${link(view, `/login?${query.toString()}`, text)}</li>`;
}

function countText({ providers: { length: shown }, total, isLoading, isUsable }: Choice): string {
  if (isLoading)
    return 'The list of institutions is still loading, so yours may be missing. Try again in a moment.';
  if (!isUsable) return 'The list of institutions cannot be loaded at present. Try again later.';
  if (total === 0) return 'No institution matches. Try fewer words, another language or its domain.';
  const all = plural(total, 'institution');
  return total > shown ? `The first ${shown} of ${all}. Type more to narrow them down.` : `${all}.`;
}

export function chooserPage(view: View, choice: Choice): Page {
  const { typed, target, providers, last, isLoading } = choice;
  const list = (listed: Provider[]): Markup =>
    html`<ul class="providers">${listed.map((provider) => providerItem(view, provider, target))}</ul>`;
  return {
    title: 'Choose your institution',
    script: 'chooser',
    body: html`
      ${last && html`<h2>Your last choice</h2>${list([last])}<h2>Another one</h2>`}
      <form id="chooser" class="fields" method="get" action="${view.site.path('/login/choose')}">
        ${hiddenFields({ redirect: target })}
        <label class="wide">Name or domain of your institution
          <input type="search" name="q" value="${typed}" maxlength="200" autocomplete="off"${!last && ' autofocus'}>
        </label>
        <button>Find</button>
      </form>
      <p id="count" class="quiet" role="status"${isLoading && ' data-loading'}>${countText(choice)}</p>
      <div id="matches">${list(providers)}</div>
    `,
  };
}
