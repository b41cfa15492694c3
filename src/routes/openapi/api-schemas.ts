import { SCOPES } from '../../config/schema.js';
import { PRECISIONS } from '../../sru/totals.js';
import {
  described,
  either,
  flag,
  list,
  mapOf,
  named,
  number,
  object,
  oneOf,
  orNull,
  text,
  textOrNull,
  texts,
  type Schema,
} from './schema.js';

const scopes = list(oneOf(...SCOPES));
const precision = described(oneOf(...PRECISIONS), 'How the total relates to the true number of hits');
const time = described(text, 'ISO 8601');

const GRANT = {
  'id name': text,
  kind: oneOf('personal', 'application', 'client'),
  'client owner': textOrNull,
  scopes,
  'issuedAt expiresAt': time,
  lastUsedAt: orNull(time),
};
const SAVED = {
  'id name query language?': text,
  queryType: oneOf('cql', 'fcs', 'lex'),
  'verbatim owned': flag,
  'searchedAt savedAt': time,
  visibility: oneOf('private', 'public', 'permanent', 'taken-down'),
};
const LOGIN = {
  'okay authenticated': flag,
  'type credential?': text,
  user: orNull(object({ 'userID userIDSource displayName': textOrNull, provider: text })),
  'scopes?': scopes,
  'permissions?': texts,
  'endsAt?': time,
};
const OWNED = {
  resources: list(object({ 'server id': text, 'public ownStorage': flag })),
  shares: list(object({ 'server id group': text, operations: texts })),
};
const lexEntry = object({
  'language? langUri?': text,
  fields: list(object({ type: text, values: list(mapOf(text)) })),
});

/** The replies of our own API, OAuth 2, the decision point and the keys. */
export const API_SCHEMAS: Record<string, Schema> = {
  Error: object({ error: described(text, 'A stable code'), 'message requestId': text }),
  OAuthError: object({ 'error error_description?': text }),
  Readiness: object({ ready: flag, 'waitingFor warnings?': texts }),
  Keys: object({ keys: list(object({ 'kty n e kid alg use': text })) }),
  LoginStatus: object(LOGIN),
  RenewedLogin: object({ ...LOGIN, token: text }),
  Grant: object(GRANT),
  NewToken: object({ ...GRANT, token: described(text, 'Shown only here') }),
  Member: object({ 'id label': text }),
  Group: object({
    'id name': text,
    owned: flag,
    'members?': described(list(named('Member')), 'For its owner alone'),
  }),
  Owned: object(OWNED),
  SavedSummary: object(SAVED),
  Published: object({ ...SAVED, url: text }),
  SavedHit: object({
    'text pid? ref?': text,
    marks: described(
      list(list(either(number, text))),
      'Each is start, end and an optional kind, in UTF-16 units',
    ),
    'annotations?': object({
      unit: oneOf('item', 'timestamp'),
      segments: described(list(texts), 'Each is start, end and an optional link'),
      layers: list(
        object({
          id: text,
          spans: described(
            list(list(either(number, text, flag))),
            "Each is a segment's index, the text, and optionally a highlight and an alternative value",
          ),
        }),
      ),
    }),
    'entry?': lexEntry,
  }),
  Saved: object({
    ...SAVED,
    results: list(
      object({
        'resourceId title institution problem?': text,
        languages: texts,
        'personal withheld?': flag,
        'total?': number,
        'precision?': precision,
        diagnostics: list(object({ 'uri message? details?': text })),
        hits: list(named('SavedHit')),
      }),
    ),
  }),
  Account: object({
    user: object({
      'account provider userID? userIDSource? displayName?': text,
      attributes: mapOf(texts),
      dropped: list(object({ 'attribute value reason': text })),
    }),
    tokens: list(named('Grant')),
    groups: list(named('Group')),
    ...OWNED,
    saved: list(named('Saved')),
  }),
  HitRow: object({
    'resource title institution': text,
    'language left keyword right pid ref lemma pos': textOrNull,
    'total position': orNull(number),
    problem: described(textOrNull, 'Filled only in a row without a hit'),
    precision,
    'layers?': list(object({ 'id type': text, tokens: texts })),
    'highlighted?': described(list(flag), 'For each token of the layers, whether it belongs to the hit'),
    'entry?': lexEntry,
  }),
  CountRow: object({
    'resource title institution': text,
    'language problem': textOrNull,
    total: orNull(number),
    precision,
  }),
  ResourceRow: object({
    'resource title institution endpoint': text,
    'pid restriction queryTypes language parent problem layers landingPage description': textOrNull,
  }),
  OAuthMetadata: object({
    'issuer authorization_endpoint token_endpoint revocation_endpoint introspection_endpoint': text,
    'scopes_supported response_types_supported response_modes_supported grant_types_supported code_challenge_methods_supported':
      texts,
    'token_endpoint_auth_methods_supported revocation_endpoint_auth_methods_supported introspection_endpoint_auth_methods_supported':
      texts,
    authorization_response_iss_parameter_supported: flag,
  }),
  OAuthTokens: object({ 'access_token token_type scope refresh_token?': text, expires_in: number }),
  Introspection: object({
    active: flag,
    'token_type? iss? scope? client_id? sub? username?': text,
    'iat? exp?': number,
  }),
  TokenInfo: object({
    expires_in: described(number, 'The time of expiry, in milliseconds since 1970'),
    principal: orNull(
      object({ 'name?': text, attributes: mapOf(text), adminPrincipal: flag, 'groups roles': texts }),
    ),
    scopes,
    audience: text,
  }),
  Done: object({ message: text }),
};
