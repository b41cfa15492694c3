import type { Resource } from '../../catalogue/model.js';
import type { Diagnostic, SearchReply } from '../../sru/model.js';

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

/** `secrets` are the endpoint's session values, which it may echo in a diagnostic or a link. */
export function toPage(reply: SearchReply, secrets: string[]): Page {
  const { hits, recordCount, total, nextPosition } = reply;
  const forms = secrets.flatMap((secret) => [secret, encodeURIComponent(secret)]);
  const blank = (text: string): string =>
    forms.reduce((rest, form) => rest.replaceAll(form, '[token]'), text);
  const blankIn = (text: string | undefined): string | undefined => text && blank(text);
  if (secrets.length > 0)
    for (const hit of hits) Object.assign(hit, { pid: blankIn(hit.pid), ref: blankIn(hit.ref) });
  return {
    hits: Buffer.from(JSON.stringify(hits)),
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
