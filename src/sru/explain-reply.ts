import { attribute, child, children, childText, descendants } from '../xml/read.js';
import { withinLimit, type ResourceLimit } from './description-limit.js';
import { readDescription, readResourceInfo } from './description.js';
import { readEnvelope } from './envelope.js';
import { readTranslations } from './languages.js';
import type {
  Diagnostic,
  EndpointDescription,
  Reply,
  ResourceDescription,
  SruVersion,
  Translations,
} from './model.js';

/** What an explain reply or a legacy scan says, as plain data of bounded size. */
export interface ExplainReply {
  rootName: string;
  version: SruVersion;
  diagnostic: Diagnostic | undefined;
  /** It is an explain reply with a record. */
  explains: boolean;
  title: Translations;
  description: EndpointDescription | undefined;
  terms: { resource: ResourceDescription; mayHaveParts: boolean }[];
  omittedTerms: number;
}

const MAX_TITLES = 100;

export function readExplainReply(reply: Reply, limit: ResourceLimit): ExplainReply {
  const { root, version, diagnostics } = readEnvelope(reply);
  const [element] = descendants(root, 'EndpointDescription');
  const description = element && readDescription(element, version);
  if (description) {
    const { resources, omitted } = withinLimit(description.resources, limit);
    Object.assign(description, { resources, omitted });
  }

  const leaves = new Set<string>();
  const listed = children(child(root, 'terms'), 'term').flatMap((term) => {
    const value = childText(term, 'value');
    if (!value) return [];
    const [info] = descendants(term, 'ResourceInfo');
    if (attribute(info, 'hasSubResources') === 'false') leaves.add(value);
    return readResourceInfo(value, info, childText(term, 'displayTerm'));
  });
  const terms = withinLimit(listed, limit);
  const titles = children(descendants(root, 'databaseInfo')[0], 'title').slice(0, MAX_TITLES);
  return {
    rootName: root.name.slice(0, 60),
    version,
    diagnostic: diagnostics[0],
    explains: root.name === 'explainResponse' && child(root, 'record') !== undefined,
    title: readTranslations(titles),
    description,
    terms: terms.resources.map((resource) => ({ resource, mayHaveParts: !leaves.has(resource.pid) })),
    omittedTerms: terms.omitted,
  };
}
