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

/** What a route asks of its caller. Every route declares it, and one guard checks it. */
export interface Access {
  /**
   * `public`: no user's credential is looked at. `anyone`: anonymous, or any valid credential.
   * `user`: a credential that stands for a person. `session`: a login session and no token.
   */
  who: 'public' | 'anyone' | 'user' | 'session';
  /** `vouched` excludes a userID that was taken from mail. */
  userID?: 'any' | 'vouched';
  scope?: Scope;
  permission?: string;
  /** An invalid bearer token counts as none. Only for a route that reports on the credential. */
  reportsOnly?: true;
  /** A parameter that may hold the credential in place of the `Authorization` header. */
  parameter?: string;
  /** A GET may start a search, so the cookie counts only if no link of someone else's can have caused it. */
  searchesOnGet?: true;
}

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access;
    /** Errors are shown as a page, and an anonymous visitor is sent to log in. */
    page?: boolean;
    /** The sites in `frontend.embeddedBy` may show it in a frame. Never for a page that manages access. */
    embeddable?: boolean;
  }
}

export const PUBLIC = { access: { who: 'public' } } as const;
export const PUBLIC_PAGE = { ...PUBLIC, page: true } as const;
export const OPEN_PAGE = { access: { who: 'anyone' }, page: true } as const;
export const SEARCHER = { access: { who: 'anyone', scope: 'search' } } as const;

export const LINE_PATTERN = '^(?=.*\\S)[^\\x00-\\x1f\\x7f]+$';

/** One line of text from a person, not blank. */
export const Line = (maxLength: number): Type.TString => Type.String({ maxLength, pattern: LINE_PATTERN });

export const ById = Type.Object({ id: Type.String() });
