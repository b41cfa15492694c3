import type { JWTPayload } from 'jose';
import { phraseToCql } from '../../query/phrase.js';
import type { EndpointDescription, ResourceDescription } from '../../sru/model.js';
import { encode, searchParameters } from '../../sru/requests.js';
import { signClaims } from '../../tokens/endpoint-tokens.js';
import type { SigningKey } from '../../tokens/key-file.js';
import { BAD_CASES, type Case } from './cases.js';
import {
  ask,
  goodClaims,
  type Answer,
  type Examination,
  type Finding,
  type Judgement,
  type TokenMaker,
} from './examination.js';

const PASS: Judgement = { verdict: 'pass' };
const OTHER_QUERY = 'The query finds nothing here, so this proves nothing. Choose another with --query.';

function judgeGood({ kind }: Answer): Judgement {
  if (kind === 'hits' || kind === 'not-admitted') return PASS;
  if (kind === 'failed' || kind === 'rejected')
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
  if (good.kind === 'failed' || good.kind === 'rejected')
    return { verdict: 'undecided', remedy: 'Good tokens fail too. Mend that first.' };
  if (good.kind === 'hits')
    return {
      verdict: 'warning',
      remedy: 'No hits came, but neither did diagnostic 3. Send it, so that users learn why.',
    };
  return { verdict: 'undecided', remedy: OTHER_QUERY };
}

/** Enough to see past the hits of an open part. */
const PAGE_SIZE = 50;

/**
 * Searches a restricted resource with a good token, and with tokens that are each wrong in one way. It gives the key
 * that brought hits, if one did. `ownHits` takes out those that the resource's open parts have too.
 */
export async function checkTokens(
  examination: Examination,
  description: EndpointDescription,
  resource: ResourceDescription,
  ownHits: (answer: Answer) => Promise<Answer>,
): Promise<{ findings: Finding[]; workingKey?: SigningKey }> {
  const { endpoint, keys, query, subject } = examination;
  const personal = resource.restriction === 'personalIdentifier';
  const size = resource.children.length > 0 ? PAGE_SIZE : 1;
  const form = encode(
    searchParameters(description, resource, { query: phraseToCql(query), queryType: 'cql', start: 1, size }),
  );
  const search = (token?: TokenMaker): Promise<Answer> => ask(examination, { form, token });
  const claims = (): JWTPayload => goodClaims(examination, personal ? subject : '', resource.pid);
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

  // No token goes over plain http, not even for a test.
  let good: Answer = { kind: 'other', text: '', hits: [] };
  let material: { key: SigningKey; used: string } | undefined;
  for (const key of /^https:/i.test(endpoint.url) ? keys : []) {
    const sent = (material = { key, used: '' });
    good = await search(async () => (sent.used = await signClaims(claims(), key)));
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
    const answer = await ownHits(
      await search(token && material && (async () => token({ ...material, claims: claims() }))),
    );
    note(bad.name, bad.rule, answer, judgeBad(bad, answer, good));
  }
  return { findings, workingKey: good.kind === 'hits' ? material?.key : undefined };
}
