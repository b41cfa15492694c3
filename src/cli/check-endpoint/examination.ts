import type { JWTPayload } from 'jose';
import type { Config } from '../../config/schema.js';
import { messageOf, UpstreamError } from '../../errors.js';
import type { EndpointAddress, SruClient } from '../../outbound/sru-client.js';
import {
  AUTHENTICATION_ERROR,
  describeDiagnostic,
  NOT_AUTHORISED,
  TEMPORARILY_UNAVAILABLE,
} from '../../sru/diagnostics.js';
import { readEnvelope } from '../../sru/envelope.js';
import type { Hit, SearchReply } from '../../sru/model.js';
import { urlWith } from '../../sru/requests.js';
import { readSearchReply } from '../../sru/search-reply.js';
import { claimsOf } from '../../tokens/endpoint-tokens.js';
import type { SigningKey } from '../../tokens/key-file.js';

export interface Finding {
  /** The pid, for a case that was tried on a resource. */
  resource?: string;
  restriction?: string;
  case: string;
  verdict: 'pass' | 'warning' | 'fail' | 'undecided';
  happened: string;
  /** A section of FCS AAI 1.0. */
  rule: string;
  remedy?: string;
}

export interface Examination {
  config: Config;
  sru: SruClient;
  endpoint: EndpointAddress;
  /** The active key first. */
  keys: SigningKey[];
  query: string;
  subject: string;
  /** Try every restricted resource. */
  all?: boolean;
  /** The `permissions` claim of the tokens. */
  permissions?: string[];
  onProgress?(text: string): void;
}

export type Judgement = Pick<Finding, 'verdict' | 'remedy'>;

/** The claims of a good token for this subject, made now. `check` marks it for the endpoint's audit log. */
export function goodClaims(
  { config, endpoint, permissions }: Examination,
  subject: string,
  pid?: string,
): JWTPayload {
  return {
    ...claimsOf(config, endpoint.url, subject, Date.now()),
    ...(permissions?.length && { permissions }),
    ...(pid && { licences: [pid] }),
    check: true,
  };
}

export type TokenMaker = () => Promise<string>;

export interface Search {
  /** Encoded parameters. */
  form: string;
  /** Makes it a POST, with these encoded parameters in its URL. */
  postTo?: string;
  token?: TokenMaker;
}

export interface Answer {
  /** `rejected` is an HTTP error; `failed` is no readable reply at all. */
  kind: 'hits' | 'no-hits' | 'refused' | 'not-admitted' | 'other' | 'rejected' | 'failed';
  /** What happened, with the endpoint's own reason. */
  text: string;
  hits: Hit[];
  /** If an SRU reply came. */
  reply?: SearchReply;
}

const MAX_REASON_LENGTH = 300;

export async function ask(
  { config, sru, endpoint }: Examination,
  { form, postTo, token }: Search,
): Promise<Answer> {
  try {
    const address = postTo ? { ...endpoint, url: urlWith(endpoint.url, postTo) } : endpoint;
    const options = {
      timeoutMs: config.search.timeoutSeconds * 1000,
      token,
      forcePost: postTo !== undefined,
    };
    const { reply, tokens } = await sru.receive(address, form, options);
    const envelope = readEnvelope({ ...reply, body: reply.body.take() }, tokens);
    // CLARIN's Python library ignores the body of a POST.
    if (envelope.root.name === 'explainResponse' && postTo !== undefined)
      return { kind: 'other', text: 'answered as explain', hits: [] };
    const read = readSearchReply(envelope);
    const { hits, diagnostics } = read;
    const answer = (kind: Answer['kind'], text: string): Answer => ({ kind, text, hits, reply: read });
    if (hits.length > 0) return answer('hits', 'hits came back');
    for (const { uri, details, message } of diagnostics) {
      const reason = [...new Set([message, details])].filter(Boolean).join(': ').slice(0, MAX_REASON_LENGTH);
      const said = reason && `, saying "${reason}"`;
      if (uri === AUTHENTICATION_ERROR) return answer('refused', `refused with diagnostic 3${said}`);
      if (uri === NOT_AUTHORISED) return answer('not-admitted', `accepted, but not admitted (68)${said}`);
    }
    // Diagnostic 2 says nothing of whether the request would have been refused.
    return diagnostics[0]
      ? answer(
          diagnostics[0].uri === TEMPORARILY_UNAVAILABLE ? 'failed' : 'other',
          describeDiagnostic(diagnostics[0]).slice(0, MAX_REASON_LENGTH),
        )
      : answer('no-hits', 'no hits and no diagnostic');
  } catch (error) {
    const isRejected =
      error instanceof UpstreamError && error.code === 'http-status' && (error.status ?? 0) < 502;
    return { kind: isRejected ? 'rejected' : 'failed', text: messageOf(error), hits: [] };
  }
}
