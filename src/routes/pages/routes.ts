import { readdir, readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { fingerprint } from '../../crypto/secrets.js';
// eslint-disable-next-line no-restricted-imports -- only the type, since this file hands every part on
import type { Parts } from '../../parts.js';
import { PUBLIC, type App } from '../route.js';
import { accountPages } from './account.js';
import { adminPages } from './admin.js';
import { analysisPages } from './analysis.js';
import { downloadPages } from './downloads.js';
import { formRoutes } from './form-route.js';
import { groupPages } from './groups.js';
import { holderPages } from './licence-holders.js';
import { termsPages } from './licence-terms.js';
import { licencePages } from './licences.js';
import { resultPages } from './results.js';
import { savedPages } from './saved.js';
import { searchPages } from './search.js';
import { statusPages } from './status.js';

const ASSETS = new URL('../../views/browser/', import.meta.url);
const ASSET_TYPES: Record<string, string> = { '.css': 'text/css', '.js': 'text/javascript' };

async function assetRoutes(app: App): Promise<void> {
  for (const name of await readdir(ASSETS)) {
    const type = ASSET_TYPES[extname(name)];
    if (!type) continue;
    const content = await readFile(new URL(name, ASSETS), 'utf8');
    const version = fingerprint(content);
    app.get(`/assets/${name}`, { config: PUBLIC }, (request, reply) => {
      // A browser asks each time, so that a new page never meets an old script.
      reply.headers({ 'cache-control': 'public, no-cache', etag: `W/"${version}"` });
      if (request.headers['if-none-match']?.includes(version)) return reply.code(304).send();
      return reply.type(`${type}; charset=utf-8`).send(content);
    });
  }
}

export async function pageRoutes(app: App, parts: Parts): Promise<void> {
  const formRoute = formRoutes(app, parts);
  await assetRoutes(app);
  statusPages(app, parts);
  searchPages(app, parts);
  resultPages(app, parts);
  analysisPages(app, parts);
  downloadPages(app, parts);
  accountPages(app, formRoute, parts);
  groupPages(app, formRoute, parts);
  adminPages(app, formRoute, parts);
  licencePages(app, formRoute, parts);
  termsPages(app, formRoute, parts);
  holderPages(app, formRoute, parts);
  savedPages(app, formRoute, parts);
}
