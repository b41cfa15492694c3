import type { FastifyReply } from 'fastify';
import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import type { Access } from '../route.js';
import { layout, type Page, type View } from './layout.js';

export interface PageParts {
  config: Config;
  site: Site;
}

export function asPage<T extends { access: Access }>(config: T): T & { page: true } {
  return { ...config, page: true };
}

export function viewFor({ config, site }: PageParts, { request }: FastifyReply, here?: string): View {
  const looksAtCredentials = (request.routeOptions.config.access?.who ?? 'public') !== 'public';
  const identity = looksAtCredentials ? (request.identity ?? undefined) : undefined;
  return { config, site, identity, here: here ?? (request.method === 'GET' ? request.url : site.path('/')) };
}

export function show(
  parts: PageParts,
  reply: FastifyReply,
  render: (view: View) => Page,
  here?: string,
): Promise<FastifyReply> {
  const view = viewFor(parts, reply, here);
  return reply.type('text/html; charset=utf-8').sendLazily(layout(view, render(view)));
}
