import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { randomSecret } from '../../crypto/secrets.js';
import { ignoreUnavailable } from '../../database/errors.js';
import type { Budgets, Uses } from '../../licences/budgets.js';
import { layout } from '../../views/layout.js';
import type { Page, Refusal, View } from '../../views/page.js';
import { loginMark } from '../plugins/require-access.js';
import type { Access } from '../route.js';

declare module 'fastify' {
  interface FastifyRequest {
    refusal?: Refusal;
  }
}

export interface PageParts {
  config: Config;
  site: Site;
  budgets: Budgets;
}

const NOTICE_COOKIE = 'fcs-notice';
/** Encoded, so many characters still fit in a cookie. */
const MAX_NOTICE_LENGTH = 300;

/** Marks a route's config as that of a page, so that its errors are shown as HTML. */
export function asPage<T extends { access: Access }>(config: T): T & { page: true } {
  return { ...config, page: true };
}

/** The fields of the search form that are in the address of a result page, if the request is for one or comes from one. */
export function searchFieldsOf({ url, headers }: FastifyRequest): URLSearchParams {
  const fields = [url, headers.referer ?? ''].map(
    (address) => new URLSearchParams(/\/(?:compare|search\/[\w-]+)\?(.*)/.exec(address)?.[1]),
  );
  return fields.find((found) => found.has('queryType')) ?? new URLSearchParams();
}

export function viewFor(
  { config, site, budgets }: PageParts,
  { request }: FastifyReply,
  here?: string,
): View {
  const looksAtCredentials = (request.routeOptions.config.access?.who ?? 'public') !== 'public';
  const identity = looksAtCredentials ? (request.identity ?? undefined) : undefined;
  const user = identity?.user;
  let uses: Promise<Uses | undefined> | undefined;
  return {
    config,
    site,
    identity,
    here: here ?? (request.method === 'GET' ? request.url : site.path('/')),
    shownTo: user && loginMark(user),
    licenceUses: async () =>
      user?.userID ? (uses ??= budgets.usesOf(user).catch(ignoreUnavailable)) : undefined,
    formId: randomSecret(16),
    refusal: request.refusal,
  };
}

/** Has the next page that this browser opens say what was done. */
export function sayOnNextPage({ site }: PageParts, reply: FastifyReply, text: string): void {
  const characters = [...text.toWellFormed()];
  const notice =
    characters.slice(0, MAX_NOTICE_LENGTH).join('') + (characters.length > MAX_NOTICE_LENGTH ? '…' : '');
  reply.setCookie(site.cookieName(NOTICE_COOKIE), notice, { ...site.cookie, maxAge: 30 });
}

/** Renders a page inside the site's layout and sends it. `here` overrides where a login from it returns to. */
export function show(
  parts: PageParts,
  reply: FastifyReply,
  render: (view: View) => Page,
  here?: string,
): Promise<FastifyReply> {
  const cookie = parts.site.cookieName(NOTICE_COOKIE);
  const done = reply.request.cookies?.[cookie];
  if (done) reply.clearCookie(cookie, parts.site.cookie);
  const view = { ...viewFor(parts, reply, here), done };
  return reply.type('text/html; charset=utf-8').sendLazily(layout(view, render(view)));
}
