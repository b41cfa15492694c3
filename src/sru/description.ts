import { UpstreamError } from '../errors.js';
import { attribute, child, children, childText, textOf, type XmlElement } from '../xml/read.js';
import { readTranslations, threeLetterCode } from './languages.js';
import { safeLink } from './links.js';
import {
  CAPABILITY_PREFIX,
  resourceDescription,
  withDescendants,
  type Capability,
  type EndpointDescription,
  type ResourceDescription,
  type Restriction,
  type SruVersion,
} from './model.js';

const CAPABILITIES: Capability[] = ['basic-search', 'advanced-search', 'lex-search', 'authenticated-search'];

type Supported = Pick<ResourceDescription, 'dataViews' | 'layers' | 'lexFields'>;
type Notes = EndpointDescription['notes'];

function readSupported(description: XmlElement): Supported {
  const entries = (name: string): XmlElement[] => children(child(description, `${name}s`), name);
  const id = (element: XmlElement): string => attribute(element, 'id') ?? '';
  return {
    dataViews: entries('SupportedDataView').map((view) => ({
      id: id(view),
      mimeType: textOf(view).trim().toLowerCase(),
      needsRequest: attribute(view, 'delivery-policy') === 'need-to-request',
    })),
    layers: entries('SupportedLayer').map((layer) => ({
      id: id(layer),
      resultId: attribute(layer, 'result-id') ?? id(layer),
      type: textOf(layer).trim(),
      empty: attribute(layer, 'type') === 'empty',
      qualifier: attribute(layer, 'qualifier'),
      altValueInfo: attribute(layer, 'alt-value-info'),
      altValueInfoUri: safeLink(attribute(layer, 'alt-value-info-uri')),
    })),
    lexFields: entries('SupportedLexField').map((field) => ({ id: id(field), type: textOf(field).trim() })),
  };
}

/** The fields that a resource has in an endpoint description and in a legacy scan alike. */
export function readResourceInfo(
  pid: string,
  info: XmlElement | undefined,
  fallbackTitle = pid,
): ResourceDescription {
  const title = readTranslations(children(info, 'Title'));
  const languages = children(child(info, 'Languages'), 'Language').map((code) =>
    threeLetterCode(textOf(code)),
  );
  return resourceDescription({
    pid,
    title: Object.keys(title).length > 0 ? title : { en: fallbackTitle },
    description: readTranslations(children(info, 'Description')),
    institution: readTranslations(children(info, 'Institution')),
    landingPage: safeLink(childText(info, 'LandingPageURI')),
    languages: [...new Set(languages)].filter(Boolean),
  });
}

/** FCS AAI 2.2: each resource declares its own, and inherits none. */
export function readRestriction(resource: XmlElement, note?: (message: string) => void): Restriction {
  const stated = childText(resource, 'AvailabilityRestriction');
  if (!stated) return 'none';
  const known = (['authOnly', 'personalIdentifier'] as const).find(
    (name) => name.toLowerCase() === stated.toLowerCase(),
  );
  if (!known) note?.(`The restriction "${stated.slice(0, 100)}" is unknown, so no token is sent.`);
  return known ?? 'unknown';
}

/** What is carried through the reading of one description. */
interface Reading {
  /** What the endpoint declares, by id, with its size. */
  declared: { [kind in keyof Supported]: Map<string, [entry: Supported[kind][number], size: number]> };
  pids: Set<string>;
  notes: Notes;
  /** Each resource repeats what it refers to, so a small description could grow without bound. */
  room: number;
}

const MAX_EXPANDED_SIZE = 32_000_000;
const RESOURCE_SIZE = 1000;
const MAX_REFERENCES = 1000;
const MAX_NOTES = 200;
const MAX_UNKNOWN_CAPABILITIES = 10;

function take(reading: Reading, size: number): void {
  if ((reading.room -= size) < 0)
    throw new UpstreamError('too-large', 'the description has too many resources and references');
}

/** The `Resource` elements directly below a description or resource. Some servers leave out `Resources`, or nest it. */
export function resourceElements(parent: XmlElement): XmlElement[] {
  return children(parent).flatMap((element) =>
    element.name === 'Resources' ? resourceElements(element) : element.name === 'Resource' ? element : [],
  );
}

function readResources(parent: XmlElement, reading: Reading): ResourceDescription[] {
  const { declared, pids, notes } = reading;
  return resourceElements(parent).flatMap((element) => {
    const pid = attribute(element, 'pid');
    const note = (message: string): void =>
      void (notes.length < MAX_NOTES && notes.push({ pid: pid?.slice(0, 2000), message }));
    if (!pid || pids.has(pid)) {
      note(pid ? 'The pid is used twice; the first is kept.' : 'A resource has no pid.');
      return readResources(element, reading);
    }
    pids.add(pid);
    take(reading, RESOURCE_SIZE);
    const available = <T>(name: string, offered: Map<string, [T, number]>): T[] =>
      [...new Set(attribute(child(element, name), 'ref')?.split(/\s+/, MAX_REFERENCES))].flatMap((ref) => {
        const [entry, size = 0] = offered.get(ref) ?? [];
        take(reading, size);
        if (!entry) note(`${name} refers to "${ref.slice(0, 100)}", which the endpoint does not declare.`);
        return entry ? [entry] : [];
      });
    if (!childText(element, 'Title')) note('The resource has no title.');
    return {
      ...readResourceInfo(pid, element),
      restriction: readRestriction(element, note),
      dataViews: available('AvailableDataViews', declared.dataViews),
      layers: available('AvailableLayers', declared.layers),
      lexFields: available('AvailableLexFields', declared.lexFields),
      examples: children(element, 'ExampleQuery')
        .map((example) => ({
          query: childText(example, 'Query') ?? '',
          queryType: attribute(example, 'type') ?? 'cql',
          description: readTranslations(children(example, 'Description')),
        }))
        .filter(({ query }) => query),
      children: readResources(element, reading),
    };
  });
}

function byId<T extends { id: string }>(entries: T[]): Map<string, [T, number]> {
  return new Map(entries.map((entry) => [entry.id, [entry, JSON.stringify(entry).length]]));
}

/** Reads an `EndpointDescription` element, keeping what can be understood and noting the rest. */
export function readDescription(description: XmlElement, sruVersion: SruVersion): EndpointDescription {
  const stated = children(child(description, 'Capabilities'), 'Capability').map((uri) => textOf(uri).trim());
  const capabilities = CAPABILITIES.filter(
    (name) => name === 'basic-search' || stated.includes(CAPABILITY_PREFIX + name),
  );
  const notes: Notes = stated
    .filter((uri) => !CAPABILITIES.some((name) => uri === CAPABILITY_PREFIX + name))
    .slice(0, MAX_UNKNOWN_CAPABILITIES)
    .map((uri) => ({
      message: `The capability "${uri.slice(0, 200)}" is unknown, and has no effect. The known ones end in ${CAPABILITIES.join(', ')}.`,
    }));
  const { dataViews, layers, lexFields } = readSupported(description);
  const declared = { dataViews: byId(dataViews), layers: byId(layers), lexFields: byId(lexFields) };
  const resources = readResources(description, { declared, pids: new Set(), notes, room: MAX_EXPANDED_SIZE });
  if (resources.length === 0) notes.push({ message: 'The description lists no resources.' });
  const restricted = withDescendants(resources).some(({ restriction }) => restriction !== 'none');
  if (restricted && !capabilities.includes('authenticated-search')) {
    notes.push({ message: 'Resources are restricted without the capability authenticated-search.' });
  }
  const version = Number(attribute(description, 'version') ?? (sruVersion === '2.0' ? 2 : 1));
  return {
    sruVersion,
    fcsVersion: version >= 2 ? 2 : 1,
    capabilities,
    resources,
    notes,
  };
}
