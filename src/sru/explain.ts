import { UpstreamError } from '../errors.js';
import { withinLimit, type ResourceLimit } from './description-limit.js';
import { describeDiagnostic } from './diagnostics.js';
import type { ExplainReply } from './explain-reply.js';
import { resourceDescription, type EndpointDescription, type ResourceDescription } from './model.js';
import { explainParameters, scanParameters, type Parameters } from './requests.js';

/** Sends one request to the endpoint that is being described. */
export type Ask = (parameters: Parameters) => Promise<ExplainReply>;

const LEGACY_DEPTH = 3;
const MAX_LEGACY_SCANS = 500;

function refusal({ rootName, diagnostic }: ExplainReply): string {
  return diagnostic ? describeDiagnostic(diagnostic) : `<${rootName}>`;
}

/** Legacy endpoints list their resources as the terms of a scan, one request per parent. */
async function scanResources(
  ask: Ask,
  explain: ExplainReply,
  limit: ResourceLimit,
): Promise<EndpointDescription> {
  const version = explain.version === '1.1' ? '1.1' : '1.2';
  const notes: EndpointDescription['notes'] = [];
  const seen = new Set(['root']);
  let scans = 0;
  let room = limit.max;
  let omitted = 0;

  async function below(pid: string, depth: number): Promise<ResourceDescription[]> {
    const reply = await ask(scanParameters(version, pid));
    if (depth === 1 && reply.terms.length === 0 && (reply.diagnostic || reply.rootName !== 'scanResponse')) {
      throw new UpstreamError(
        'bad-reply',
        `it has no FCS endpoint description, and a legacy scan gave ${refusal(reply)}`,
      );
    }
    // Some endpoints answer every scan with the same list, so a term counts once, at its first level.
    const fresh = reply.terms.filter(({ resource }) => !seen.has(resource.pid) && seen.add(resource.pid));
    const parents = new Set(
      fresh.flatMap(({ resource, mayHaveParts }) => (mayHaveParts ? resource.pid : [])),
    );
    const kept = withinLimit(
      fresh.map(({ resource }) => resource),
      { ...limit, max: room },
    );
    room -= kept.weight;
    omitted += reply.omittedTerms + kept.omitted;
    for (const resource of kept.resources) {
      if (depth === LEGACY_DEPTH || !parents.has(resource.pid) || room < 1) continue;
      if (++scans > MAX_LEGACY_SCANS) break;
      try {
        resource.children = await below(resource.pid, depth + 1);
      } catch (error) {
        if (!(error instanceof UpstreamError) || error.code === 'timeout') throw error;
        notes.push({ pid: resource.pid, message: `Its sub-resources are unknown. ${error.message}` });
      }
    }
    return kept.resources;
  }

  const resources = await below('root', 1);
  if (scans > MAX_LEGACY_SCANS)
    notes.push({ message: `Only ${MAX_LEGACY_SCANS} resources were scanned for parts.` });
  if (resources.length === 0)
    resources.push(resourceDescription({ pid: '', title: { en: 'All resources', ...explain.title } }));
  return {
    sruVersion: version,
    fcsVersion: 'legacy',
    capabilities: ['basic-search'],
    resources,
    omitted,
    notes,
  };
}

/** Asks in SRU 2.0, then in the older versions, and takes the version that comes back. */
export async function describeEndpoint(ask: Ask, limit: ResourceLimit): Promise<EndpointDescription> {
  let plain: ExplainReply | undefined;
  let failure: UpstreamError | undefined;
  for (const version of ['2.0', '1.2', '1.1'] as const) {
    if (version === '1.1' && plain) break;
    try {
      const reply = await ask(explainParameters(version));
      if (reply.description)
        return version === '2.0' ? reply.description : { ...reply.description, askedIn: version };
      if (reply.explains) plain = reply;
      else failure ??= new UpstreamError('bad-reply', `the endpoint answered explain with ${refusal(reply)}`);
    } catch (error) {
      if (!(error instanceof UpstreamError) || !['bad-reply', 'http-status'].includes(error.code))
        throw error;
      failure ??= error;
    }
  }
  if (!plain) throw failure ?? new UpstreamError('bad-reply');
  return scanResources(ask, plain, limit);
}
