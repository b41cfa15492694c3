import type { FastifyReply } from 'fastify';
import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import type { Access } from '../route.js';
import { layout, type Page, type View } from './layout.js';

export interface PageParts {
  config: Config;
  site: Site;
}

/** Marks a route's config as that of a page, so that its errors are shown as HTML. */
export function asPage<T extends { access: Access }>(config: T): T & { page: true } {
  return { ...config, page: true };
}

export function viewFor({ config, site }: PageParts, { request }: FastifyReply, here?: string): View {
  const looksAtCredentials = (request.routeOptions.config.access?.who ?? 'public') !== 'public';
  const identity = looksAtCredentials ? (request.identity ?? undefined) : undefined;
  return { config, site, identity, here: here ?? (request.method === 'GET' ? request.url : site.path('/')) };
}

/** Renders a page inside the site's layout and sends it. `here` overrides where a login from it returns to. */
export function show(
  parts: PageParts,
  reply: FastifyReply,
  render: (view: View) => Page,
  here?: string,
): Promise<FastifyReply> {
  const view = viewFor(parts, reply, here);
  return reply.type('text/html; charset=utf-8').sendLazily(layout(view, render(view)));
}

/** Waits for a change to be made, and then redirects to the page that shows it. */
export async function redirectAfter(
  change: Promise<unknown>,
  reply: FastifyReply,
  path: string,
): Promise<FastifyReply> {
  await change;
  return reply.redirect(path, 303);
}
