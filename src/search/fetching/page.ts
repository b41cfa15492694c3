import type { Resource } from '../../catalogue/model.js';
import { UpstreamError } from '../../errors.js';
import type { CursorPage } from '../../sru/cursor.js';
import { AUTHENTICATION_ERROR, hasDiagnostic, sruDiagnostic } from '../../sru/diagnostics.js';
import { readEnvelope } from '../../sru/envelope.js';
import type { Diagnostic, Hit, Reply, SearchReply } from '../../sru/model.js';
import type { Remark } from '../../sru/remarks.js';
import { fingerprintOf } from '../../sru/repeats.js';
import { readSearchReply } from '../../sru/search-reply.js';
import type { TokenContent } from '../../tokens/endpoint-tokens.js';
import type { Views } from '../model.js';
import { packHits } from '../packed-hits.js';

/** One request for a page of one resource. */
export interface PageRequest {
  resource: Resource;
  /** The URL-encoded parameters. They are built only when needed, so that waiting requests share one copy of the query. */
  parameters(): string;
  /** A cache key, which is the same for identical requests. It contains no credential. */
  key: string;
  /** The position of the first record that is asked for, from 1. */
  start: number;
  /** How many records are asked for. */
  size: number;
  caller: string;
  /** Shared by the requests of one run to one endpoint. */
  signal: AbortSignal;
  token: TokenContent | undefined;
  /** Rejects if the user's own credential has ended. It is awaited before any is sent in their name. */
  confirm(): Promise<void>;
  /** Called whenever a token is signed for this request. */
  onToken(pageRequest: PageRequest, kid: string): void;
  /** The key under which the endpoint's own `authenticationToken` is stored, or undefined to store none. */
  sessionKey: string | undefined;
  via: string | undefined;
  /** It waits behind every request that a person is waiting for. */
  isBackground: boolean;
  /** It only makes sure that there are no more hits. */
  isPastEnd: boolean;
}

export interface Page extends CursorPage {
  /** The hits, as the JSON arrays that `packHits` makes. */
  hits: Buffer[];
  count: number;
  firstPosition: number | undefined;
  remarks: Remark[];
  views: Views;
  /** Whether an `authenticationToken` was sent or received, in which case the page belongs to one user. */
  inEndpointSession: boolean;
}

/** Whether a request was refused although it had what the resource's description asks for, and a stricter one could ask for more. */
export const mayLackProof = ({ restriction }: Resource, hasToken: boolean, page: Page): boolean =>
  restriction === (hasToken ? 'authOnly' : 'none') &&
  page.recordCount === 0 &&
  hasDiagnostic(page, AUTHENTICATION_ERROR);

/** What is needed from the request in order to read its reply. */
export interface PageContext {
  size: number;
  tokens: string[];
  /** The endpoint's own `authenticationToken`, if the request had one. */
  sessionValue: string | undefined;
}

export interface PageRead {
  page: Page;
  /** The `authenticationToken` in the reply, if it had one. */
  sessionValue: string | undefined;
}

/** An endpoint may send more records than were asked for. This many are kept in any case. */
const TOLERATED_RECORDS = 250;
/** A shorter session value is not a secret, and redacting it would mangle every link. */
const MIN_SECRET_LENGTH = 4;

/** Returns a function that redacts the endpoint's session values, which it may echo in a diagnostic or a link. */
function redactor(secrets: string[]): (text: string | undefined) => string | undefined {
  const forms = [
    ...new Set(
      secrets
        .filter(({ length }) => length >= MIN_SECRET_LENGTH)
        .flatMap((secret) => [secret, encodeURIComponent(secret)]),
    ),
  ];
  return (text) => text && forms.reduce((rest, form) => rest.replaceAll(form, '[token]'), text);
}

function toPage(reply: SearchReply, secrets: string[]): Page {
  const { hits, recordCount, total, precision, nextPosition } = reply;
  const redact = redactor(secrets);
  if (secrets.length > 0)
    for (const hit of hits) Object.assign(hit, { pid: redact(hit.pid), ref: redact(hit.ref) });
  const { arrays, kept } = packHits(hits);
  const count = kept.length;
  const diagnostics = reply.diagnostics.map(({ uri, message, details }): Diagnostic => ({
    uri,
    message: redact(message),
    details: redact(details),
  }));
  if (count < hits.length)
    diagnostics.unshift(
      sruDiagnostic(70, `${hits.length - count} hits were left out, since each is too large`),
    );
  return {
    hits: arrays,
    count,
    fingerprints: kept.map(fingerprintOf),
    recordCount,
    total,
    precision,
    nextPosition,
    firstPosition: reply.firstPosition,
    diagnostics,
    remarks: reply.remarks,
    views: {
      advanced: hits.some(({ annotations }) => annotations),
      lex: hits.some(({ entry }) => entry),
      lexHits: hits.some(({ marks }) => marks.some((mark) => mark[2]?.toLowerCase().startsWith('lex-'))),
    },
    inEndpointSession: secrets.length > 0,
  };
}

/**
 * Rejects a small reply that would make a huge page. That can happen because each hit of a record repeats the record's
 * pid and link.
 */
function rejectAmplification(hits: Hit[], replyBytes: number): void {
  const repeated = hits.reduce((sum, { pid = '', ref = '' }) => sum + pid.length + ref.length, 0);
  if (repeated <= 64 * 1024 + 8 * replyBytes) return;
  throw new UpstreamError('too-large', 'its hits repeat pids and links of many times its own size');
}

/**
 * Parses a reply into a page, or throws an `UpstreamError` that says why it cannot. This is one synchronous call
 * because an XML tree that resolved a long-lived promise would stay in memory until the next full garbage collection.
 */
export function readPage(reply: Reply, { size, tokens, sessionValue: sent }: PageContext): PageRead {
  const read = readSearchReply(readEnvelope(reply, tokens), Math.max(size, TOLERATED_RECORDS));
  rejectAmplification(read.hits, reply.body.length);
  const received = read.authenticationToken;
  const secrets = [sent, received].filter((value) => value !== undefined);
  return { page: toPage(read, secrets), sessionValue: received };
}
