import { nameOf } from '../identity/identity.js';
import { isOwner } from '../licences/licences.js';
import { ADMIN_PERMISSION } from '../permissions/roles.js';
import type { LazyText } from '../streaming/lazy-text.js';
import { formElement } from './components/form.js';
import { link, loginLink } from './components/text.js';
import { html, type Content, type Markup } from './html.js';
import type { Page, View } from './page.js';

function navigation(view: View): Markup {
  const { identity } = view;
  const user = identity?.user;
  const logOut = html`<button title="Ends every session of yours, on all devices">Log out</button>`;
  return html`
    <nav aria-label="Site">
      ${link(view, '/search', 'Search')}
      ${link(view, '/status', 'Status')}
      ${link(view, '/openapi', 'API')}
      ${user && link(view, '/saved', 'Saved')}
      ${view.config.endpoints.some((endpoint) => isOwner(user, endpoint)) && link(view, '/licences', 'Licences')}
      ${identity?.permissions.has(ADMIN_PERMISSION) && link(view, '/admin', 'Administration')}
      ${user && link(view, '/account', nameOf(user))}
      ${user && formElement(view, { action: '/logout', isRepeatable: true }, 'action', logOut)}
      ${identity && !user && loginLink(view)}
    </nav>
  `;
}

/** It stays in view, since the page may open far down, at the form that was sent. */
function outcome({ done, refusal }: View): Content {
  if (!refusal) return done && html`<p id="outcome" class="notice good" role="status">${done}</p>`;
  const message = refusal.message ?? 'Nothing was changed. Correct what is marked, and send the form again.';
  return html`<p id="outcome" class="notice problem" role="alert">${message}</p>`;
}

export function layout(view: View, { title, body, script, head, followsClick }: Page): LazyText {
  const { site, config, done, refusal } = view;
  return html`
    <!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>${title} · ${config.frontend.title}</title>
        <link rel="icon" href="data:,">
        <link rel="stylesheet" href="${site.path('/assets/style.css')}">
        ${script && html`<script type="module" src="${site.path(`/assets/${script}.js`)}"></script>`}
        ${head}
      </head>
      <body${(followsClick ?? done ?? refusal) && html` class="follows-click"`}>
        <header>
          <a class="brand" href="${site.path('/')}">${config.frontend.title}</a>
          ${navigation(view)}
        </header>
        <main>
          ${outcome(view)}
          <h1>${title}</h1>
          ${body}
        </main>
      </body>
    </html>
  `.text;
}
