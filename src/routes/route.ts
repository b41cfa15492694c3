import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox';
import type {
  FastifyBaseLogger,
  FastifyInstance,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from 'fastify';
import Type from 'typebox';
import type { Scope } from '../config/schema.js';

export type App = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  TypeBoxTypeProvider
>;

/** A route's access rule. Every route declares one in `config.access`, and `requireAccess` checks it. */
export interface Access {
  /**
   * Who may call the route.
   * - `public`: everyone, and no user's credential is read.
   * - `anyone`: anonymous callers, and callers with any valid credential.
   * - `user`: callers whose credential stands for a person.
   * - `session`: callers with a login session, as opposed to an access token.
   */
  who: 'public' | 'anyone' | 'user' | 'session';
  /** Requires the user to have a userID. `vouched` does not accept one that was taken from the `mail` attribute. */
  userID?: 'any' | 'vouched';
  scope?: Scope;
  permission?: string;
  /** Treats an invalid bearer token as no token. Use it only for a route that reports the credential's status. */
  reportsOnly?: true;
  /** A parameter that may hold the credential in place of the `Authorization` header. */
  parameter?: string;
  /**
   * Marks a route on which a GET can start a search. The session cookie is then ignored if the request may come
   * from a link that someone else wrote.
   */
  searchesOnGet?: true;
  /** What the handler checks itself, since it depends on what is asked for. This only goes into the description. */
  inHandler?: {
    /** The scope that a token needs for a thing that is not public. */
    scope?: Scope;
    /** A user must come with a login session, though an anonymous caller passes. */
    refusesTokens?: true;
    /** The kinds of program that may call, each with its own id and secret. */
    programs?: ('client' | 'resourceServer')[];
    /** The user's token comes in `X-Requested-For`. */
    requestedFor?: 'required' | 'optional';
  };
}

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access;
    /** Errors are shown as a page, and an anonymous visitor is sent to log in. */
    page?: boolean;
    /** The sites in `frontend.embeddedBy` may show the page in a frame. Never set it on a page that manages access. */
    embeddable?: boolean;
    /** The parameters of a request to copy, for the description. `$NAME` is a variable of the shell. */
    example?: Record<string, string>;
  }
}

export const PUBLIC = { access: { who: 'public' } } as const;
export const PUBLIC_PAGE = { ...PUBLIC, page: true } as const;
export const OPEN_PAGE = { access: { who: 'anyone' }, page: true } as const;
export const ANYONE = { access: { who: 'anyone' } } as const;
export const SESSION = { access: { who: 'session' } } as const;
export const SEARCHER = { access: { who: 'anyone', scope: 'search' } } as const;

export const LINE_PATTERN = '^(?=.*\\S)[^\\x00-\\x1f\\x7f]+$';

/** The schema for one line of text that a person typed. It must not be blank. */
export const Line = (maxLength: number): Type.TString => Type.String({ maxLength, pattern: LINE_PATTERN });

export const LINES_PATTERN = '^[^\\x00-\\x08\\x0e-\\x1f\\x7f]*$';

/** The schema for text of several lines. */
export const Lines = (maxLength: number, description?: string): Type.TString =>
  Type.String({ maxLength, pattern: LINES_PATTERN, description });

export const ById = Type.Object({ id: Type.String() });
