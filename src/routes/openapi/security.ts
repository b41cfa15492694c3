import type { Access } from '../route.js';

export const SECURITY_SCHEMES = {
  session: { type: 'apiKey', in: 'cookie', name: 'fcs-session', description: "a login session's cookie" },
  sessionToken: {
    type: 'http',
    scheme: 'bearer',
    description: "a login session's token, from /api/authn/login",
  },
  bearer: { type: 'http', scheme: 'bearer', description: 'a personal token or an OAuth access token' },
  client: { type: 'http', scheme: 'basic', description: "an OAuth client's id and secret" },
  resourceServer: { type: 'http', scheme: 'basic', description: "a resource server's id and secret" },
  requestedFor: {
    type: 'apiKey',
    in: 'header',
    name: 'X-Requested-For',
    description: "the user's token in X-Requested-For",
  },
} as const;

/** Any one of the list opens the route. An empty entry means that no credential is needed. */
export type Security = Record<string, string[]>[];

export function securityOf({ who, scope, inHandler = {} }: Access): Security {
  const { programs, requestedFor } = inHandler;
  const scopes = [scope ?? inHandler.scope ?? []].flat();
  if (programs) {
    return programs.flatMap((program): Security => [
      ...(requestedFor === 'required' ? [] : [{ [program]: [] }]),
      ...(requestedFor ? [{ [program]: [], requestedFor: scopes }] : []),
    ]);
  }
  const session: Security = [{ session: [] }, { sessionToken: [] }];
  const user = inHandler.refusesTokens ? session : [...session, { bearer: scopes }];
  return { public: [{}], anyone: [{}, ...user], user, session }[who];
}

/** What the rule asks of the user, beyond the credential. */
export function conditionsOf({ who, userID, permission, inHandler }: Access): string | undefined {
  const conditions = [
    who === 'user' && 'A token must stand for a person, as client credentials do not.',
    userID === 'any' && 'The user needs a userID.',
    userID === 'vouched' && 'The user needs a userID that is not taken from a mail address.',
    permission && `The user needs the permission ${permission}.`,
    who === 'anyone' &&
      inHandler?.scope &&
      "The result's owner decides who may do this. Anyone may read a public one.",
  ];
  return conditions.filter(Boolean).join(' ') || undefined;
}
