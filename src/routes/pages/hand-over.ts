import Type from 'typebox';
import Value from 'typebox/value';
import type { Config } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { randomSecret } from '../../crypto/secrets.js';
import type { Documents } from '../../database/documents.js';
import { badRequest } from '../../errors.js';
import type { RateLimit } from '../../fairness/rate-limit.js';
import { HAND_OVER_COOKIE, HAND_OVER_SECONDS, type HandOver } from '../../search/hand-over.js';
import { clientNetwork } from '../../fairness/client-network.js';
import { REDIRECT } from '../replies.js';
import { PUBLIC_PAGE, type App } from '../route.js';

export interface HandOverParts {
  config: Config;
  site: Site;
  handOvers: Documents<HandOver>;
  countHandOver: RateLimit;
}

const upTo = (maxLength: number): Type.TOptional<Type.TString> => Type.Optional(Type.String({ maxLength }));
const Context = Type.Record(Type.String(), Type.Array(Type.String()));
const MAX_HAND_OVER_BYTES = 512 * 1024;

/** Parses `x-aggregation-context`, which lists pids by endpoint URL. Returns undefined if it is malformed. */
export function parseContext(json: string): HandOver['context'] {
  try {
    const context: unknown = JSON.parse(json);
    return Value.Check(Context, context) ? context : undefined;
  } catch {
    return undefined;
  }
}

function readContext(json: string | undefined): HandOver['context'] {
  if (json === undefined) return undefined;
  const context = parseContext(json);
  if (context) return context;
  throw badRequest(
    'x-aggregation-context must be a JSON object that gives a list of pids for each endpoint URL.',
  );
}

/**
 * The route to which other sites post a prepared search. It stores the search and redirects, because the GET that
 * follows carries the session cookie and a cross-site POST does not.
 */
export function handOverRoute(app: App, { config, site, handOvers, countHandOver }: HandOverParts): void {
  const HandedOver = Type.Object({
    query: upTo(config.limits.queryLength),
    mode: upTo(100),
    'x-aggregation-context': Type.Optional(Type.String()),
    'x-consortia': upTo(2000),
  });
  app.post(
    '/',
    {
      config: PUBLIC_PAGE,
      bodyLimit: MAX_HAND_OVER_BYTES,
      schema: { summary: 'Hand a search over', tags: ['search'], body: HandedOver, response: REDIRECT },
    },
    async ({ body, ip, identity }, reply) => {
      await countHandOver(clientNetwork(ip));
      const { query, mode, 'x-consortia': consortia } = body;
      const id = randomSecret();
      await handOvers.put(
        id,
        {
          query,
          mode,
          consortia,
          context: readContext(body['x-aggregation-context']),
        },
        identity.caller,
      );
      reply.setCookie(site.cookieName(HAND_OVER_COOKIE), id, { ...site.cookie, maxAge: HAND_OVER_SECONDS });
      return reply.redirect(site.path(config.frontend.directory ? '/' : '/?handedOver=true'), 303);
    },
  );
}
