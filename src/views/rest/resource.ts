import Type, { type Static } from 'typebox';
import type { Snapshot } from '../../catalogue/catalogue.js';
import { institutionNames, isStale, type Endpoint, type Resource } from '../../catalogue/model.js';
import { languageName } from '../../sru/languages.js';
import { withDescendants, type Capability, type Restriction, type Translations } from '../../sru/model.js';
import { jsonArray, type LazyText } from '../../streaming/lazy-text.js';
import { Count, each, Flag, mapOf, OptionalText, orNull, Text, TextOrNull, Texts } from '../json.js';

const TranslationsJson = mapOf(Text, { description: 'By language code' });
const EndpointJson = Type.Object({
  url: Text,
  protocol: Type.Enum(['LEGACY', 'VERSION_1', 'VERSION_2']),
  searchCapabilities: Texts,
});
const InstitutionJson = Type.Object({
  name: TranslationsJson,
  link: TextOrNull,
  endpoints: Type.Array(EndpointJson),
  consortium: OptionalText,
  sideloaded: Type.Optional(Flag),
});
const LayerJson = Type.Object({
  ...each(['identifier', 'resultId', 'layerType', 'encoding'], Text),
  ...each(['qualifier', 'altValueInfo', 'altValueInfoURI'], TextOrNull),
});
export const ResourceJson = Type.Object(
  {
    id: Type.String({ description: 'The URL of its endpoint, "#" and its pid' }),
    handle: Text,
    endpoint: EndpointJson,
    endpointInstitution: InstitutionJson,
    numberOfRecords: orNull(Count),
    title: TranslationsJson,
    description: orNull(TranslationsJson),
    institution: TranslationsJson,
    landingPage: TextOrNull,
    ...each(['languages', 'searchCapabilities', 'searchCapabilitiesResolved'], Texts),
    availabilityRestriction: Type.Enum(['NONE', 'AUTH_ONLY', 'PERSONAL_IDENTIFIER']),
    availableDataViews: orNull(
      Type.Array(Type.Object(each(['identifier', 'mimeType', 'deliveryPolicy'], Text))),
    ),
    availableLayers: orNull(Type.Array(LayerJson)),
    availableLexFields: orNull(Type.Array(Type.Object({ id: Text, type: Text }))),
    exampleQueries: Type.Array(Type.Object({ query: Text, queryType: Text, description: TranslationsJson })),
    stale: Type.Optional(Type.Boolean({ description: 'Its endpoint cannot be scanned at present' })),
    subResources: Type.Array(Type.Ref('#/components/schemas/Resource')),
  },
  { title: 'Resource' },
);
type ResourceJson = Static<typeof ResourceJson>;
export const LanguagesJson = mapOf(TextOrNull, {
  title: 'Languages',
  description: 'English names by ISO 639-3 code',
});

const RESTRICTIONS: Record<Restriction, ResourceJson['availabilityRestriction']> = {
  none: 'NONE',
  authOnly: 'AUTH_ONLY',
  personalIdentifier: 'PERSONAL_IDENTIFIER',
  // The frontend knows no other way to say "restricted".
  unknown: 'PERSONAL_IDENTIFIER',
};

const capabilityNames = (capabilities: Capability[]): string[] =>
  capabilities.map((name) => name.toUpperCase().replace('-', '_'));
const unlessEmpty = <T>(items: T[]): T[] | null => (items.length > 0 ? items : null);
const translated = (translations: Translations): Translations | null =>
  Object.keys(translations).length > 0 ? translations : null;

export function endpointJson({ url, scan }: Endpoint): ResourceJson['endpoint'] {
  const { fcsVersion = 'legacy', capabilities = [] } = scan?.description ?? {};
  return {
    url,
    protocol: fcsVersion === 'legacy' ? 'LEGACY' : `VERSION_${fcsVersion}`,
    searchCapabilities: capabilityNames(capabilities),
  };
}

/**
 * Every resource repeats the list of its institution's endpoints. A list that exceeds either of these limits is cut
 * down to the resource's own endpoint.
 */
const MAX_LISTED_ENDPOINTS = 20;
const MAX_LISTED_LENGTH = 2000;

function institutionJson(endpoint: Endpoint, snapshot: Snapshot): ResourceJson['endpointInstitution'] {
  const { institution, registered } = endpoint;
  const all = snapshot.endpoints.filter((other) => other.institution.name === institution.name);
  const isLong =
    all.length > MAX_LISTED_ENDPOINTS || all.map(({ url }) => url).join('').length > MAX_LISTED_LENGTH;
  return {
    name: institutionNames(institution),
    link: institution.website ?? null,
    endpoints: (isLong ? [endpoint] : all).map(endpointJson),
    consortium: institution.consortium,
    sideloaded: registered ? undefined : true,
  };
}

function jsonWithoutChildren(
  resource: Resource,
  endpointInstitution: ResourceJson['endpointInstitution'],
): Omit<ResourceJson, 'subResources'> {
  const endpoint = endpointJson(resource.endpoint);
  return {
    id: resource.id,
    handle: resource.pid,
    endpoint,
    endpointInstitution,
    numberOfRecords: null,
    title: resource.title,
    description: translated(resource.description),
    institution: translated(resource.institution) ?? institutionNames(resource.endpoint.institution),
    landingPage: resource.landingPage ?? null,
    languages: resource.languages,
    searchCapabilities: endpoint.searchCapabilities,
    searchCapabilitiesResolved: capabilityNames(resource.capabilities),
    availabilityRestriction: RESTRICTIONS[resource.restriction],
    availableDataViews: unlessEmpty(
      resource.dataViews.map(({ id, mimeType, needsRequest }) => ({
        identifier: id,
        mimeType,
        deliveryPolicy: needsRequest ? 'NEED_TO_REQUEST' : 'SEND_BY_DEFAULT',
      })),
    ),
    availableLayers: unlessEmpty(
      resource.layers.map((layer) => ({
        identifier: layer.id,
        resultId: layer.resultId,
        layerType: layer.type,
        encoding: layer.empty ? 'EMPTY' : 'VALUE',
        qualifier: layer.qualifier ?? null,
        altValueInfo: layer.altValueInfo ?? null,
        altValueInfoURI: layer.altValueInfoUri ?? null,
      })),
    ),
    availableLexFields: unlessEmpty(resource.lexFields),
    exampleQueries: resource.examples,
    stale: isStale(resource.endpoint) || undefined,
  };
}

/**
 * Caches the JSON of resources and institutions for each snapshot, because every result repeats its resource and
 * every resource its institution.
 */
const jsonCache = new WeakMap<
  Snapshot,
  {
    resources: WeakMap<Resource, string>;
    institutions: WeakMap<Endpoint, ResourceJson['endpointInstitution']>;
  }
>();

/** A resource's JSON text up to its sub-resources. */
function jsonPrefixOf(resource: Resource, snapshot: Snapshot): string {
  const known = jsonCache.get(snapshot) ?? {
    resources: new WeakMap<Resource, string>(),
    institutions: new WeakMap<Endpoint, ResourceJson['endpointInstitution']>(),
  };
  let text = known.resources.get(resource);
  if (text) return text;
  const institution =
    known.institutions.get(resource.endpoint) ?? institutionJson(resource.endpoint, snapshot);
  text = `${JSON.stringify(jsonWithoutChildren(resource, institution)).slice(0, -1)},"subResources":`;
  known.institutions.set(resource.endpoint, institution);
  known.resources.set(resource, text);
  jsonCache.set(snapshot, known);
  return text;
}

export function resourceText(resource: Resource, snapshot: Snapshot): LazyText {
  const own = jsonPrefixOf(resource, snapshot);
  return resource.children.length === 0
    ? `${own}[]}`
    : [own, resourcesText(resource.children, snapshot), '}'];
}

export function resourcesText(resources: Resource[], snapshot: Snapshot): LazyText {
  return jsonArray(resources, (resource) => resourceText(resource, snapshot));
}

export function languagesJson(resources: Resource[]): Record<string, string | null> {
  const codes = new Set(withDescendants(resources).flatMap(({ languages }) => languages));
  return Object.fromEntries([...codes].sort().map((code) => [code, languageName(code) ?? null]));
}

/**
 * The endpoints that belong to one of `consortia`, or all if it is empty. It is a comma-separated list, compared
 * without regard to case and spaces.
 */
export function inConsortia({ endpoints }: Snapshot, consortia: string | undefined): Endpoint[] {
  const fold = (name: string): string => name.replace(/\s+/g, '').toUpperCase();
  const wanted = fold(consortia ?? '')
    .split(',')
    .filter(Boolean);
  return endpoints.filter(
    ({ institution }) => wanted.length === 0 || wanted.includes(fold(institution.consortium ?? '')),
  );
}
