import { lazily, type LazyText } from '../../streaming/lazy-text.js';
import { xml, type Content, type Markup } from '../../xml/markup.js';
import {
  CAPABILITY_PREFIX,
  RECORD_SCHEMA,
  VIEWS,
  withDescendants,
  type Capability,
  type Diagnostic,
  type Layer,
  type ResourceDescription,
  type Translations,
} from '../model.js';
import { writeDiagnostics, writeEnvelope, writeRecord, type RecordFormat } from './envelope.js';

export const VIEW_IDS = new Map([
  [VIEWS.hits, 'hits'],
  [VIEWS.advanced, 'adv'],
  [VIEWS.lex, 'lex'],
]);

const distinct = <T>(values: T[]): T[] => [...new Set(values)];
const layerKey = ({ resultId, type }: Layer): string => `${resultId} ${type}`;

function translated(name: string, translations: Translations): Content {
  return Object.entries(translations).map(([language, text]) => {
    const tag = /^[a-z]{2,8}(-[a-z0-9]{1,8})*$/i.test(language) ? language : 'und';
    return xml`<ed:${name} xml:lang="${tag}">${text}</ed:${name}>`;
  });
}

function viewIds({ dataViews }: ResourceDescription): string[] {
  return distinct(['hits', ...dataViews.flatMap(({ mimeType }) => VIEW_IDS.get(mimeType) ?? [])]);
}

function writeResources(resources: ResourceDescription[], layerIds: Map<string, string>): Markup {
  const items = lazily(resources, (resource) => {
    const { pid, landingPage, restriction, lexFields, children } = resource;
    const codes = resource.languages.filter((code) => /^[a-z]{3}$/i.test(code));
    const layers = distinct(resource.layers.map((layer) => layerIds.get(layerKey(layer))));
    return xml`
<ed:Resource pid="${pid}">${[
      translated('Title', resource.title),
      translated('Description', resource.description),
      translated('Institution', resource.institution),
      landingPage && xml`<ed:LandingPageURI>${landingPage}</ed:LandingPageURI>`,
      xml`<ed:Languages>${(codes.length > 0 ? codes : ['und']).map((code) => xml`<ed:Language>${code}</ed:Language>`)}</ed:Languages>`,
      restriction !== 'none' &&
        xml`<ed:AvailabilityRestriction>${restriction === 'unknown' ? 'personalIdentifier' : restriction}</ed:AvailabilityRestriction>`,
      xml`<ed:AvailableDataViews ref="${viewIds(resource).join(' ')}"/>`,
      layers.length > 0 && xml`<ed:AvailableLayers ref="${layers.join(' ')}"/>`,
      lexFields.length > 0 &&
        xml`<ed:AvailableLexFields ref="${lexFields.map(({ type }) => type).join(' ')}"/>`,
      children.length > 0 && writeResources(children, layerIds),
    ]}</ed:Resource>`;
  });
  return xml`<ed:Resources>${items}</ed:Resources>`;
}

/** Capabilities, views, layers and Lex fields are declared as the resources need them. */
function writeDescription(resources: ResourceDescription[], fcsVersion: number): Markup {
  const all = withDescendants(resources);
  const views = new Set(['hits', ...all.flatMap(viewIds)]);
  const layers = new Map(all.flatMap((resource) => resource.layers).map((layer) => [layerKey(layer), layer]));
  const layerIds = new Map([...layers.keys()].map((key, index) => [key, `layer${index + 1}`]));
  const lexFields = distinct(all.flatMap((resource) => resource.lexFields.map(({ type }) => type)));
  const capabilities: Record<Capability, boolean> = {
    'basic-search': true,
    'advanced-search': layers.size > 0,
    'lex-search': lexFields.length > 0,
    'authenticated-search': all.some(({ restriction }) => restriction !== 'none'),
  };
  const group = (name: string, items: Content): Content =>
    xml`
<ed:${name}>${items}</ed:${name}>`;

  return xml`<ed:EndpointDescription xmlns:ed="http://clarin.eu/fcs/endpoint-description" version="${fcsVersion}">${[
    group(
      'Capabilities',
      Object.entries(capabilities)
        .filter(([, offered]) => offered)
        .map(([name]) => xml`<ed:Capability>${CAPABILITY_PREFIX}${name}</ed:Capability>`),
    ),
    group(
      'SupportedDataViews',
      [...VIEW_IDS]
        .filter(([, id]) => views.has(id))
        .map(
          ([type, id]) =>
            xml`<ed:SupportedDataView id="${id}" delivery-policy="send-by-default">${type}</ed:SupportedDataView>`,
        ),
    ),
    layers.size > 0 &&
      group(
        'SupportedLayers',
        lazily(
          layers,
          ([key, { resultId, type }]) =>
            xml`<ed:SupportedLayer id="${layerIds.get(key)}" result-id="${resultId}">${type}</ed:SupportedLayer>`,
        ),
      ),
    lexFields.length > 0 &&
      group(
        'SupportedLexFields',
        lexFields.map((type) => xml`<ed:SupportedLexField id="${type}">${type}</ed:SupportedLexField>`),
      ),
    writeResources(resources, layerIds),
  ]}</ed:EndpointDescription>`;
}

export interface Explanation {
  url: string;
  title: string;
  maximumRecords: number;
  /** Given only when the client asked for the endpoint description. */
  resources?: ResourceDescription[];
  diagnostics?: Diagnostic[];
  /** 2 by default, in SRU 1.2 too: CLARIN's client asks in that first, and takes the FCS version from the reply. */
  fcsVersion?: 1 | 2;
}

export function writeExplainReply(
  format: RecordFormat,
  { url, title, maximumRecords, resources, diagnostics = [], fcsVersion = 2 }: Explanation,
): LazyText {
  const { protocol, hostname, port, pathname } = new URL(url);
  const schema = 'http://explain.z3950.org/dtd/2.0/';
  const explain = xml`<zr:explain xmlns:zr="${schema}">
<zr:serverInfo protocol="SRU" version="${format.version}" transport="${protocol.slice(0, -1)}">
<zr:host>${hostname}</zr:host><zr:port>${port || (protocol === 'https:' ? 443 : 80)}</zr:port><zr:database>${pathname.slice(1)}</zr:database></zr:serverInfo>
<zr:databaseInfo><zr:title lang="en" primary="true">${title}</zr:title></zr:databaseInfo>
<zr:schemaInfo><zr:schema identifier="${RECORD_SCHEMA}" name="fcs"><zr:title lang="en" primary="true">CLARIN Federated Content Search</zr:title></zr:schema></zr:schemaInfo>
<zr:configInfo><zr:setting type="maximumRecords">${maximumRecords}</zr:setting></zr:configInfo>
</zr:explain>`;
  const description = resources && writeDescription(resources, fcsVersion);
  return writeEnvelope(format.version, 'explainResponse', [
    writeRecord(format, schema, explain),
    writeDiagnostics(format.version, diagnostics),
    description && xml`<sru:extraResponseData>${description}</sru:extraResponseData>`,
  ]);
}
