import { providerName, type Provider } from '../../identity/federation/provider.js';
import { hiddenFields } from '../components/fields.js';
import { html } from '../html.js';
import type { Page } from '../page.js';

/** Takes the browser to a provider that accepts login requests only by POST. */
export function requestFormPage(provider: Provider, fields: Record<string, string>): Page {
  return {
    title: 'Log in',
    script: 'submit',
    body: html`
      <form id="onward" method="post" action="${provider.loginUrl}">
        ${hiddenFields(fields)}
        <button>Continue to ${providerName(provider)}</button>
      </form>
    `,
  };
}
