import { messageOf } from '../../errors.js';
import { describeEndpoint } from '../../sru/explain.js';
import { withDescendants, type EndpointDescription, type ResourceDescription } from '../../sru/model.js';
import { signClaims } from '../../tokens/endpoint-tokens.js';
import {
  goodClaims,
  type Examination,
  type Finding,
  type Judgement,
  type TokenMaker,
} from './examination.js';
import { ancestorsOf, LeakSearch, UnauthorisedCaller } from './leaks.js';
import { checkList } from './lists.js';
import { checkTokens } from './tokens.js';

export interface Report {
  findings: Finding[];
  /** How many restricted resources the endpoint has. */
  restricted: number;
  tried: string[];
  /** Those tried whose text a good token brought, and no other request. */
  guarded: string[];
}

function checkDescription(
  url: string,
  { capabilities, omitted = 0 }: EndpointDescription,
  restricted: ResourceDescription[],
): Finding[] {
  const finding = (name: string, rule: string, happened: string, problem: Judgement | false): Finding => ({
    case: name,
    happened,
    rule,
    ...(problem || { verdict: 'pass' }),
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
  if (omitted > 0)
    restrictions = {
      verdict: 'undecided',
      remedy: `${omitted} resources were not examined. Shorten their descriptions, or list fewer.`,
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

/** The first resource of each restriction, under each kind of parent. */
function oneOfEachKind(restricted: ResourceDescription[], top: ResourceDescription[]): ResourceDescription[] {
  const kinds = new Set<string>();
  return restricted.filter((resource) => {
    const weaker = ancestorsOf(resource, top)
      .map(({ restriction }) => restriction)
      .filter((kind) => kind !== resource.restriction);
    const kind = [resource.restriction, ...new Set(weaker.sort())].join();
    return !kinds.has(kind) && kinds.add(kind);
  });
}

/** Examines an endpoint, one request at a time. */
export async function checkEndpoint(examination: Examination): Promise<Report> {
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
    const rule = '2.2: explain announces restrictions';
    const finding: Finding = {
      case: 'description',
      verdict: 'fail',
      happened: messageOf(error),
      rule,
      remedy,
    };
    return { findings: [finding], restricted: 0, tried: [], guarded: [] };
  }
  const restricted = withDescendants(description.resources).filter(
    ({ restriction }) => restriction !== 'none',
  );
  const findings = checkDescription(endpoint.url, description, restricted);
  const testable = restricted.filter(({ restriction }) => restriction !== 'unknown');
  const tried = examination.all ? testable : oneOfEachKind(testable, description.resources);
  const guarded: string[] = [];
  const anonymous = new UnauthorisedCaller(examination, description);
  // One is enough, since how a list is read does not depend on its pids.
  let list = await checkList(anonymous);
  let nameless: UnauthorisedCaller | undefined;

  for (const resource of tried) {
    examination.onProgress?.(`Trying ${resource.pid}, against ${anonymous.permitted.length} open resources`);
    const { findings: own, workingKey } = await checkTokens(examination, description, resource, (answer) =>
      anonymous.withoutOpenParts(resource, answer),
    );
    if (workingKey) {
      const tokenFor =
        (subject: string): TokenMaker =>
        () =>
          signClaims(goodClaims(examination, subject, resource.pid), workingKey);
      const isPersonal = resource.restriction === 'personalIdentifier';
      // An authOnly parent may have no text but that of parts which need a userID.
      const needsSubject = withDescendants([resource]).some(
        (part) => part.restriction === 'personalIdentifier',
      );
      const goodToken = tokenFor(needsSubject ? examination.subject : '');
      list ??= await checkList(anonymous, { resource, token: goodToken });
      nameless ??= new UnauthorisedCaller(examination, description, tokenFor(''));
      for (const unauthorised of isPersonal ? [anonymous, nameless] : [anonymous])
        own.push(...(await new LeakSearch(unauthorised, resource, goodToken).run()));
      if (own.every(({ verdict }) => verdict === 'pass' || verdict === 'warning')) guarded.push(resource.pid);
    }
    findings.push(...own);
  }
  if (list) findings.splice(findings.findLastIndex(({ resource }) => !resource) + 1, 0, list);
  return { findings, restricted: restricted.length, tried: tried.map(({ pid }) => pid), guarded };
}
