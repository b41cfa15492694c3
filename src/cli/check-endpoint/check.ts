import type { Config } from '../../config/schema.js';
import { messageOf } from '../../errors.js';
import type { EndpointAddress, SruClient } from '../../outbound/sru-client.js';
import { phraseToCql } from '../../query/phrase.js';
import {
  AUTHENTICATION_ERROR,
  describeDiagnostic,
  hasDiagnostic,
  NOT_AUTHORISED,
} from '../../sru/diagnostics.js';
import { describeEndpoint } from '../../sru/explain.js';
import { withDescendants, type EndpointDescription, type ResourceDescription } from '../../sru/model.js';
import { searchParameters } from '../../sru/requests.js';
import { readSearchReply } from '../../sru/search-reply.js';
import { claimsOf, signClaims } from '../../tokens/endpoint-tokens.js';
import type { SigningKey } from '../../tokens/key-file.js';
import { BAD_CASES, type Case } from './cases.js';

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
}

interface Answer {
  kind: 'hits' | 'no-hits' | 'refused' | 'not-admitted' | 'other' | 'failed';
  text: string;
}

type Judgement = Pick<Finding, 'verdict' | 'remedy'>;

const PASS: Judgement = { verdict: 'pass' };
const OTHER_QUERY = 'The query finds nothing here, so this proves nothing. Choose another with --query.';

function judgeGood({ kind }: Answer): Judgement {
  if (kind === 'hits' || kind === 'not-admitted') return PASS;
  if (kind === 'failed')
    return { verdict: 'fail', remedy: "A good token must get an SRU reply. Look into the endpoint's log." };
  if (kind !== 'refused')
    return {
      verdict: 'undecided',
      remedy: kind === 'no-hits' ? OTHER_QUERY : 'Mend this error, or choose another --query.',
    };
  return {
    verdict: 'fail',
    remedy:
      'Check the public key, the issuer and audience letter by letter, the header name and the clock. An endpoint that reads the JWKS needs the aggregator running.',
  };
}

function judgeBad({ required, remedy, token, personalOnly }: Case, answer: Answer, good: Answer): Judgement {
  if (answer.kind === 'hits') return { verdict: required ? 'fail' : 'warning', remedy };
  if (good.kind === 'refused' && token)
    return { verdict: 'undecided', remedy: 'Good tokens are refused too. Mend that first.' };
  if (answer.kind === 'refused') return PASS;
  if (answer.kind === 'not-admitted') {
    if (personalOnly) return PASS;
    // 68 says that the token was accepted, and only its subject kept the hits back.
    if (good.kind === 'not-admitted' && token)
      return {
        verdict: 'warning',
        remedy: `The token seems to have been accepted. ${remedy} To be sure, give an admitted --subject.`,
      };
    return {
      verdict: 'warning',
      remedy: 'Answer diagnostic 3 here; 68 is for a user whose token was accepted.',
    };
  }
  if (good.kind === 'failed')
    return { verdict: 'undecided', remedy: 'Good tokens fail too. Mend that first.' };
  if (good.kind === 'hits')
    return {
      verdict: 'warning',
      remedy: 'No hits came, but neither did diagnostic 3. Send it, so that users learn why.',
    };
  return { verdict: 'undecided', remedy: OTHER_QUERY };
}

async function checkResource(
  examination: Examination,
  description: EndpointDescription,
  resource: ResourceDescription,
): Promise<Finding[]> {
  const { config, sru, endpoint, keys, query, subject } = examination;
  const personal = resource.restriction === 'personalIdentifier';
  const parameters = searchParameters(description, resource, {
    query: phraseToCql(query),
    queryType: 'cql',
    start: 1,
    size: 1,
  });
  const claims = (): ReturnType<typeof claimsOf> =>
    claimsOf(config, endpoint.url, personal ? subject : '', Date.now());
  const findings: Finding[] = [];
  const note = (name: string, rule: string, { text }: Answer, judgement: Judgement): unknown =>
    findings.push({
      resource: resource.pid,
      restriction: resource.restriction,
      case: name,
      happened: text,
      rule,
      ...judgement,
    });

  async function ask(token?: () => Promise<string>): Promise<Answer> {
    try {
      const reply = readSearchReply(
        await sru.send(endpoint, parameters, { timeoutMs: config.search.timeoutSeconds * 1000, token }),
      );
      const [diagnostic] = reply.diagnostics;
      if (reply.hits.length > 0) return { kind: 'hits', text: 'hits came back' };
      if (hasDiagnostic(reply, AUTHENTICATION_ERROR))
        return { kind: 'refused', text: 'refused with diagnostic 3' };
      if (hasDiagnostic(reply, NOT_AUTHORISED))
        return { kind: 'not-admitted', text: 'accepted, but not admitted (68)' };
      return diagnostic
        ? { kind: 'other', text: describeDiagnostic(diagnostic) }
        : { kind: 'no-hits', text: 'no hits and no diagnostic' };
    } catch (error) {
      return { kind: 'failed', text: messageOf(error) };
    }
  }

  // No token goes over plain http, not even for a test.
  let good: Answer = { kind: 'other', text: '' };
  let material: { key: SigningKey; used: string } | undefined;
  for (const key of /^https:/i.test(endpoint.url) ? keys : []) {
    const sent = (material = { key, used: '' });
    good = await ask(async () => (sent.used = await signClaims(claims(), key)));
    if (good.kind !== 'refused') break;
  }
  if (material) {
    const lags = material.key !== keys[0] && good.kind !== 'refused';
    const lagging: Judgement = {
      verdict: 'warning',
      remedy: `Only the previous key ${material.key.kid} works. Load the active one before that is retired.`,
    };
    note('good token', '2.1: a valid token proves the login', good, lags ? lagging : judgeGood(good));
  }
  for (const bad of BAD_CASES) {
    const { token } = bad;
    if ((token && !material) || (bad.personalOnly && !personal)) continue;
    const answer = await ask(token && material && (async () => token({ ...material, claims: claims() })));
    note(bad.name, bad.rule, answer, judgeBad(bad, answer, good));
  }
  return findings;
}

function checkDescription(
  url: string,
  { capabilities }: EndpointDescription,
  restricted: ResourceDescription[],
): Finding[] {
  const finding = (name: string, rule: string, happened: string, problem: Judgement | false): Finding => ({
    case: name,
    happened,
    rule,
    ...(problem || PASS),
  });
  const isHttps = /^https:/i.test(url);
  const announced = capabilities.includes('authenticated-search');
  const unknown = restricted.filter(({ restriction }) => restriction === 'unknown');
  let restrictions: Judgement | false = false;
  if (restricted.length === 0)
    restrictions = {
      verdict: 'undecided',
      remedy: 'There is nothing to test. Give a resource an AvailabilityRestriction.',
    };
  if (unknown.length > 0)
    restrictions = {
      verdict: 'warning',
      remedy: `Use authOnly or personalIdentifier for ${unknown.map(({ pid }) => pid).join(', ')}.`,
    };
  return [
    finding(
      'https',
      '2.1: only over TLS',
      isHttps ? 'the certificate verifies' : 'plain http',
      !isHttps && {
        verdict: restricted.length > 0 ? 'fail' : 'warning',
        remedy: 'Serve and register the endpoint on https. Until then it gets no token.',
      },
    ),
    finding(
      'restrictions',
      '2.2: each resource declares its own',
      `${restricted.length} restricted`,
      restrictions,
    ),
    finding(
      'capability',
      '2.2: announce the procedure',
      `authenticated-search is ${announced ? '' : 'not '}announced`,
      !announced &&
        restricted.length > 0 && {
          verdict: 'warning',
          remedy: 'Add the capability http://clarin.eu/fcs/capability/authenticated-search.',
        },
    ),
  ];
}

/** Tries the first resource of each kind of restriction, one request at a time. */
export async function checkEndpoint(examination: Examination): Promise<Finding[]> {
  const { config, sru, endpoint } = examination;
  let description: EndpointDescription;
  try {
    description = await describeEndpoint(
      (parameters) => sru.describe(endpoint, parameters, { timeoutMs: config.scan.timeoutSeconds * 1000 }),
      sru.limitFor(endpoint),
    );
  } catch (error) {
    const remedy =
      'Check the URL, and that explain works without a token. A private authority goes in network.certificateAuthorities.';
    return [
      {
        case: 'description',
        verdict: 'fail',
        happened: messageOf(error),
        rule: '2.2: explain announces restrictions',
        remedy,
      },
    ];
  }
  const restricted = withDescendants(description.resources).filter(
    ({ restriction }) => restriction !== 'none',
  );
  const findings = checkDescription(endpoint.url, description, restricted);
  for (const kind of ['authOnly', 'personalIdentifier']) {
    const resource = restricted.find(({ restriction }) => restriction === kind);
    if (resource) findings.push(...(await checkResource(examination, description, resource)));
  }
  return findings;
}
