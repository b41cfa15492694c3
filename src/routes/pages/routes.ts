import { readFile } from 'node:fs/promises';
import { PUBLIC, type App } from '../route.js';
import { accountPages, type AccountParts } from './account/routes.js';
import { adminPages } from './admin/routes.js';
import { savedPages } from './saved/routes.js';
import { resultPages } from './search/result-routes.js';
import { searchPages, type SearchPageParts } from './search/routes.js';
import type { StatusParts } from './status/page.js';
import { statusPages } from './status/routes.js';

const ASSETS = {
  'style.css': 'text/css',
  'search.js': 'text/javascript',
  'choice-code.js': 'text/javascript',
  'resource-tree.js': 'text/javascript',
  'results.js': 'text/javascript',
  'all-hits.js': 'text/javascript',
  'dom.js': 'text/javascript',
  'chooser.js': 'text/javascript',
  'submit.js': 'text/javascript',
};

export async function pageRoutes(
  app: App,
  parts: SearchPageParts & AccountParts & StatusParts,
): Promise<void> {
  for (const [name, type] of Object.entries(ASSETS)) {
    const content = await readFile(new URL(`browser/${name}`, import.meta.url), 'utf8');
    app.get(`/assets/${name}`, { config: PUBLIC }, (_request, reply) =>
      reply.header('cache-control', 'public, max-age=600').type(`${type}; charset=utf-8`).send(content),
    );
  }
  statusPages(app, parts);
  searchPages(app, parts);
  resultPages(app, parts);
  accountPages(app, parts);
  adminPages(app, parts);
  savedPages(app, parts);
}
