import { DEFAULT_TITLE } from '../config/schema.js';
import { VERSION } from '../config/version.js';
import { nameOf, type User } from '../identity/identity.js';
import { Markup } from '../xml/markup.js';
import { link } from './components/text.js';
import { html } from './html.js';
import type { View } from './page.js';

export const FRONTEND_SCRIPT = 'fcs-sru-aggregator-ui.js';
const STYLES = ['vendor/bootstrap.css', 'fcs-sru-aggregator-ui.css'];

const matomoFile = ({ url }: { url: string }, name: string): string => `${url.replace(/\/$/, '')}/${name}`;

/** The page that loads the official frontend. */
export function frontendPage(
  { config, site }: Pick<View, 'config' | 'site'>,
  user: User | undefined,
  nonce: string,
): Markup {
  const { title, matomo } = config.frontend;
  const settings = {
    DEPLOY_PATH: site.path('/'),
    API_URL: site.path('/rest/'),
    SERVER_VERSION_STRING: VERSION,
    VALIDATOR_URL: config.frontend.validatorUrl,
    SHOW_SEARCH_RESULT_LINK: config.frontend.showResultLink,
    AUTH_ENABLED: Boolean(config.login.saml ?? config.login.shibboleth),
    AUTH_USERNAME: user ? nameOf(user) : null,
    WEBLICHT_ENABLED: config.weblicht !== undefined,
    APP_TITLE: title,
    // The frontend has a longer default of its own for the browser's tab.
    APP_TITLE_HEAD: title === DEFAULT_TITLE ? undefined : title,
    // Unlike the Java backend, we never tell Matomo who the user is.
    MATOMO_TRACKING_PARAMS: matomo
      ? {
          srcUrl: matomoFile(matomo, 'matomo.js'),
          trackerUrl: matomoFile(matomo, 'matomo.php'),
          siteId: matomo.siteId,
          domains: matomo.domains,
        }
      : null,
  };
  // Every "<" is escaped, so that a value such as a user's name cannot close the script element.
  const json = new Markup(JSON.stringify(settings).replaceAll('<', '\\u003c'));
  const account = html`
    <nav class="container small text-end py-1" aria-label="Account">
      ${link({ site }, '/account', 'Your account, tokens and login help')}
    </nav>
  `;
  return html`
    <!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>${title}</title>
        <link rel="icon" href="${site.path('/r/assets/icon-services-fcs.png')}">
        ${STYLES.map((style) => html`<link rel="stylesheet" href="${site.path(`/r/${style}`)}">`)}
        <script nonce="${nonce}">window.MyAggregator = ${json}; window._paq = [];</script>
        <script type="module" src="${site.path(`/r/${FRONTEND_SCRIPT}`)}"></script>
      </head>
      <body>
        <noscript>
          <p>This page needs JavaScript. ${link({ site }, '/search', 'The plain search page')} does not.</p>
        </noscript>
        ${settings.AUTH_ENABLED && account}
        <div id="root"></div>
      </body>
    </html>
  `;
}
