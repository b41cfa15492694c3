import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { nameOf, type Identity } from '../../identity/identity.js';
import { ADMIN_PERMISSION } from '../../permissions/roles.js';
import type { Lazy, LazyText } from '../../streaming/lazy-text.js';
import { attributes, html, type Content, type Markup } from '../../xml/markup.js';

/** The context that every page is rendered with. */
export interface View {
  config: Config;
  site: Site;
  /** Undefined on routes that do not read credentials. */
  identity: Identity | undefined;
  /** The path to return to after a login that starts on this page. */
  here: string;
}

export interface Page {
  title: string;
  body: Content;
  /** The script from `browser/` that the page loads. Every page also works without its script. */
  script?: 'search' | 'chooser' | 'submit';
  head?: Content;
}

export function loginLink({ site, here, config }: View, text = 'Log in'): Content {
  const offered = config.login.saml ?? config.login.shibboleth;
  return offered && html`<a href="${site.path('/login')}?redirect=${encodeURIComponent(here)}">${text}</a>`;
}

/** A POST form that consists of a single button. */
export function actionButton(
  action: string,
  label: Content,
  fields: Record<string, string> = {},
  description?: string,
): Markup {
  return html`<form class="action" method="post" action="${action}">${hiddenFields(fields)}<button${attributes({ 'aria-label': description })}>${label}</button></form>`;
}

export function hiddenFields(fields: Record<string, string | undefined>): Content {
  return Object.entries(fields).map(
    ([name, value]) => value !== undefined && html`<input type="hidden" name="${name}" value="${value}">`,
  );
}

export function checkboxes(
  legend: string,
  name: string,
  values: readonly string[],
  checked: readonly string[],
): Markup {
  return html`<fieldset class="choices"><legend>${legend}</legend>${values.map(
    (value) =>
      html`<label><input type="checkbox" name="${name}" value="${value}"${checked.includes(value) && ' checked'}> ${value}</label>`,
  )}</fieldset>`;
}

/** Renders a table. On a phone its rows are stacked. If it is too wide it scrolls sideways, also by keyboard. */
export async function* table(
  label: string,
  headings: string[],
  rows: Lazy<Content[]>,
  whenEmpty = 'None.',
): AsyncGenerator<Markup> {
  let isEmpty = true;
  for await (const row of rows) {
    if (isEmpty) {
      yield html`<div class="scroll" role="group" aria-label="${label}" tabindex="0"><table class="rows">
<thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
<tbody>`;
    }
    isEmpty = false;
    yield html`<tr>${row.map((cell, index) => html`<td data-heading="${headings[index]}">${cell}</td>`)}</tr>`;
  }
  yield isEmpty ? html`<p class="quiet">${whenEmpty}</p>` : html`</tbody>\n</table></div>`;
}

export function time(value: string | number | null | undefined): Content {
  if (!value) return 'never';
  const iso = new Date(value).toISOString();
  return html`<time datetime="${iso}">${iso.slice(0, 10)} ${iso.slice(11, 16)} UTC</time>`;
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

function navigation(view: View): Markup {
  const { site, identity } = view;
  const link = (route: string, text: string): Markup => html`<a href="${site.path(route)}">${text}</a>`;
  const user = identity?.user;
  return html`<nav aria-label="Site">${[
    link('/search', 'Search'),
    link('/status', 'Status'),
    link('/openapi', 'API'),
    user && link('/saved', 'Saved'),
    identity?.permissions.has(ADMIN_PERMISSION) && link('/admin', 'Administration'),
    user
      ? [link('/account', nameOf(user)), actionButton(site.path('/logout'), 'Log out')]
      : identity && loginLink(view),
  ]}</nav>`;
}

export function layout(view: View, { title, body, script, head }: Page): LazyText {
  const { site, config } = view;
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} · ${config.frontend.title}</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="${site.path('/assets/style.css')}">
${script && html`<script type="module" src="${site.path(`/assets/${script}.js`)}"></script>`}${head}
</head>
<body>
<header><a class="brand" href="${site.path('/')}">${config.frontend.title}</a>${navigation(view)}</header>
<main>
<h1>${title}</h1>
${body}
</main>
</body>
</html>
`.text;
}
