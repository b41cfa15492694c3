import type { Resource } from '../../catalogue/model.js';
import type { Reply } from '../../http/reply-reader.js';
import { readEnvelope } from '../../sru/envelope.js';
import type { Diagnostic, Hit, SearchReply } from '../../sru/model.js';
import { readSearchReply } from '../../sru/search-reply.js';
import type { TokenContent } from '../../tokens/endpoint-tokens.js';
import type { Views } from '../model.js';

/** One request for a page of one resource. */
export interface Job {
  resource: Resource;
  /** Encoded. */
  parameters: string;
  /** The request as a URL. It holds no credential, and names the request among its like. */
  url: string;
  caller: string;
  signal: AbortSignal;
  token: TokenContent | undefined;
  /** Called whenever a token is signed for this job. */
  onToken(job: Job, kid: string): void;
  /** Under which name the endpoint's own `authenticationToken` is kept; undefined to keep none. */
  jar: string | undefined;
  via: string | undefined;
}

export interface Page {
  /** A JSON array. */
  hits: Buffer;
  count: number;
  recordCount: number;
  total: number | undefined;
  nextPosition: number | undefined;
  diagnostics: Diagnostic[];
  views: Views;
  /** An `authenticationToken` went out or came back, so the page belongs to one user. */
  inEndpointSession: boolean;
}

export interface PageSource {
  reply: Reply;
  tokens: string[];
  /** The endpoint's own `authenticationToken`, if the request had one. */
  sessionValue: string | undefined;
}

export interface PageRead {
  page: Page;
  /** The one that came back. */
  sessionValue: string | undefined;
}

const LONG_TEXT = 1_000_000;

/** Long texts go hit by hit, since one string of them all would be in memory twice more. */
function jsonOf(hits: Hit[]): Buffer {
  if (hits.reduce((sum, { text }) => sum + text.length, 0) < LONG_TEXT)
    return Buffer.from(JSON.stringify(hits));
  const parts = hits.map((hit, index) => Buffer.from((index > 0 ? ',' : '[') + JSON.stringify(hit)));
  return Buffer.concat([...parts, Buffer.from(']')]);
}

/** `secrets` are the endpoint's session values, which it may echo in a diagnostic or a link. */
function toPage(reply: SearchReply, secrets: string[]): Page {
  const { hits, recordCount, total, nextPosition } = reply;
  const forms = secrets.flatMap((secret) => [secret, encodeURIComponent(secret)]);
  const blank = (text: string): string =>
    forms.reduce((rest, form) => rest.replaceAll(form, '[token]'), text);
  const blankIn = (text: string | undefined): string | undefined => text && blank(text);
  if (secrets.length > 0)
    for (const hit of hits) Object.assign(hit, { pid: blankIn(hit.pid), ref: blankIn(hit.ref) });
  return {
    hits: jsonOf(hits),
    count: hits.length,
    recordCount,
    total,
    nextPosition,
    diagnostics: reply.diagnostics.map(({ uri, message, details }) => ({
      uri,
      message: blankIn(message),
      details: blankIn(details),
    })),
    views: {
      advanced: hits.some(({ annotations }) => annotations),
      lex: hits.some(({ entry }) => entry),
      lexHits: hits.some(({ marks }) => marks.some((mark) => mark[2]?.toLowerCase().startsWith('lex-'))),
    },
    inEndpointSession: secrets.length > 0,
  };
}

/**
 * Throws the `RequestFailure` that says why a reply is no page. It all happens in one call: a tree that
 * resolved a long-lived promise would count as alive until the next full garbage collection.
 */
export function readPage({ reply, tokens, sessionValue: sent }: PageSource): PageRead {
  const read = readSearchReply(readEnvelope(reply, tokens));
  const received = read.authenticationToken;
  const secrets = [sent, received].filter((value) => value !== undefined);
  return { page: toPage(read, secrets), sessionValue: received };
}
