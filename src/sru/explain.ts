import { RequestFailure } from '../http/failure.js';
import { attribute, child, children, childText, descendants } from '../xml/read.js';
import { readDescription, readResourceInfo } from './description.js';
import { describeDiagnostic } from './diagnostics.js';
import type { Envelope } from './envelope.js';
import { readTranslations } from './languages.js';
import {
  resourceDescription,
  type EndpointDescription,
  type ResourceDescription,
  type SruVersion,
} from './model.js';
import { explainParameters, scanParameters, type Parameters } from './requests.js';

/** Sends one request to the endpoint that is being described. */
export type Ask = (parameters: Parameters) => Promise<Envelope>;

const LEGACY_DEPTH = 3;
const MAX_LEGACY_SCANS = 500;

function refusal({ root, diagnostics: [first] }: Envelope): string {
  return first ? describeDiagnostic(first) : `<${root.name}>`;
}

/** Legacy endpoints list their resources as the terms of a scan, one request per parent. */
async function scanResources(ask: Ask, version: SruVersion, explain: Envelope): Promise<EndpointDescription> {
  const notes: EndpointDescription['notes'] = [];
  const seen = new Set(['root']);
  let scans = 0;

  async function below(pid: string, depth: number): Promise<ResourceDescription[]> {
    const reply = await ask(scanParameters(version, pid));
    const terms = children(child(reply.root, 'terms'), 'term');
    if (
      depth === 1 &&
      terms.length === 0 &&
      (reply.diagnostics.length > 0 || reply.root.name !== 'scanResponse')
    ) {
      throw new RequestFailure(
        'bad-reply',
        `it has no FCS endpoint description, and a legacy scan gave ${refusal(reply)}`,
      );
    }
    // Some endpoints answer every scan with the same list, so a term counts once, at its first level.
    const fresh = terms.flatMap((term) => {
      const value = childText(term, 'value');
      if (!value || seen.has(value)) return [];
      seen.add(value);
      const [info] = descendants(term, 'ResourceInfo');
      return { info, resource: readResourceInfo(value, info, childText(term, 'displayTerm')) };
    });
    for (const { info, resource } of fresh) {
      if (depth === LEGACY_DEPTH || attribute(info, 'hasSubResources') === 'false') continue;
      if (++scans > MAX_LEGACY_SCANS) break;
      try {
        resource.children = await below(resource.pid, depth + 1);
      } catch (error) {
        if (!(error instanceof RequestFailure) || error.code === 'timeout') throw error;
        notes.push({ pid: resource.pid, message: `Its sub-resources are unknown. ${error.message}` });
      }
    }
    return fresh.map(({ resource }) => resource);
  }

  const resources = await below('root', 1);
  if (scans > MAX_LEGACY_SCANS)
    notes.push({ message: `Only ${MAX_LEGACY_SCANS} resources were scanned for parts.` });
  if (resources.length === 0) {
    const title = readTranslations(children(descendants(explain.root, 'databaseInfo')[0], 'title'));
    resources.push(resourceDescription({ pid: '', title: { en: 'All resources', ...title } }));
  }
  return { sruVersion: version, fcsVersion: 'legacy', capabilities: ['basic-search'], resources, notes };
}

/** Asks in SRU 2.0, then in the older versions, and takes the version that comes back. */
export async function describeEndpoint(ask: Ask): Promise<EndpointDescription> {
  let plain: Envelope | undefined;
  let failure: RequestFailure | undefined;
  for (const version of ['2.0', '1.2', '1.1'] as const) {
    if (version === '1.1' && plain) break;
    try {
      const reply = await ask(explainParameters(version));
      const [description] = descendants(reply.root, 'EndpointDescription');
      if (description) return readDescription(description, reply.version);
      if (reply.root.name === 'explainResponse' && child(reply.root, 'record')) plain = reply;
      else
        failure ??= new RequestFailure('bad-reply', `the endpoint answered explain with ${refusal(reply)}`);
    } catch (error) {
      if (!(error instanceof RequestFailure) || !['bad-reply', 'http-status'].includes(error.code))
        throw error;
      failure ??= error;
    }
  }
  if (!plain) throw failure ?? new RequestFailure('bad-reply');
  return scanResources(ask, plain.version === '1.1' ? '1.1' : '1.2', plain);
}
