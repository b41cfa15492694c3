import Type from 'typebox';
import type { Federation } from '../../identity/federation/federation.js';
import { chooserPage } from '../../views/login/chooser.js';
import { show, type PageParts } from '../pages/show.js';
import { PUBLIC_PAGE, type App } from '../route.js';
import { LAST_PROVIDER_COOKIE } from './begin-and-finish.js';

export interface ChooserParts extends PageParts {
  federation: Federation;
}

const Choose = Type.Object({
  q: Type.String({ default: '', maxLength: 200 }),
  redirect: Type.Optional(Type.String()),
});
const SHOWN_PROVIDERS = 30;

export function chooserRoute(app: App, parts: ChooserParts): void {
  const { site, federation } = parts;

  app.get(
    '/login/choose',
    { config: PUBLIC_PAGE, schema: { querystring: Choose } },
    ({ query, cookies }, reply) => {
      const last = federation.known(cookies[site.cookieName(LAST_PROVIDER_COOKIE)]);
      const choice = {
        typed: query.q,
        target: site.localTarget(query.redirect),
        last,
        isLoading: federation.status().some(({ tried }) => !tried),
        isUsable: federation.ready,
        ...federation.search(query.q, SHOWN_PROVIDERS),
      };
      return show(parts, reply, (view) => chooserPage(view, choice));
    },
  );
}
