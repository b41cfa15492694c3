import type { Remark } from './remarks.js';
import type { Precision } from './totals.js';

export type SruVersion = '1.1' | '1.2' | '2.0';
export type QueryType = 'cql' | 'fcs' | 'lex';
export type Capability = 'basic-search' | 'advanced-search' | 'lex-search' | 'authenticated-search';
/** `unknown` is a requirement that FCS AAI does not define. */
export type Restriction = 'none' | 'authOnly' | 'personalIdentifier' | 'unknown';

/** By language, with two-letter codes where there are any. Where a language has variants, their tags are keys too. */
export type Translations = Record<string, string>;

export const CAPABILITY_PREFIX = 'http://clarin.eu/fcs/capability/';
export const RECORD_SCHEMA = 'http://clarin.eu/fcs/resource';
export const LEGACY_RECORD_SCHEMA = 'http://clarin.eu/fcs/1.0';

export const VIEWS = {
  hits: 'application/x-clarin-fcs-hits+xml',
  advanced: 'application/x-clarin-fcs-adv+xml',
  lex: 'application/x-clarin-fcs-lex+xml',
  kwic: 'application/x-clarin-fcs-kwic+xml',
};

/** An HTTP reply as it arrived. */
export interface Reply<Body = Buffer> {
  status: number;
  headers: Record<string, string | string[] | undefined>;
  body: Body;
}

export interface DataView {
  id: string;
  mimeType: string;
  needsRequest: boolean;
}

export interface Layer {
  id: string;
  resultId: string;
  type: string;
  empty?: boolean;
  qualifier?: string;
  altValueInfo?: string;
  altValueInfoUri?: string;
}

export interface ResourceDescription {
  /** Empty for a legacy endpoint that names no resources, and is searched as a whole. */
  pid: string;
  title: Translations;
  description: Translations;
  institution: Translations;
  landingPage?: string;
  /** ISO 639-3. */
  languages: string[];
  restriction: Restriction;
  dataViews: DataView[];
  layers: Layer[];
  lexFields: { id: string; type: string }[];
  examples: { query: string; queryType: string; description: Translations }[];
  children: ResourceDescription[];
}

export interface EndpointDescription {
  sruVersion: SruVersion;
  /** The form of request in which explain worked, if that was not the plain one of SRU 2.0. */
  askedIn?: '1.1' | '1.2';
  /** The version of FCS Core; `legacy` is from before endpoint descriptions. */
  fcsVersion: 'legacy' | 1 | 2;
  capabilities: Capability[];
  resources: ResourceDescription[];
  /** How many resources were left out, to keep within the catalogue's limits. */
  omitted?: number;
  /** What was odd about the description, by pid where it concerns one resource. */
  notes: { pid?: string; message: string }[];
}

export interface Diagnostic {
  uri: string;
  message?: string;
  details?: string;
}

/** A marked stretch of `Hit.text`, in UTF-16 units, with its LexFCS kind. */
export type Mark = [start: number, end: number, kind?: string];

export interface Annotations {
  unit: 'item' | 'timestamp';
  /** In reading order. `ref` links to a recording of the segment, or the like. */
  segments: [start: string, end: string, ref?: string][];
  /** A span names its segment by position. A layer need not cover every segment. */
  layers: {
    id: string;
    spans: [segment: number, text: string, highlighted?: boolean, altValue?: string][];
  }[];
}

export const LEX_VALUE_LINKS = ['langUri', 'ref', 'vocabRef', 'vocabValueRef', 'sourceRef'] as const;
export const LEX_VALUE_TEXTS = [
  'xml:id',
  'xml:lang',
  'idRefs',
  'preferred',
  'type',
  'source',
  'date',
] as const;

/** The text of a value, and its attributes under their names in the Lex data view. */
export type LexValue = { text: string } & {
  [name in (typeof LEX_VALUE_LINKS)[number] | (typeof LEX_VALUE_TEXTS)[number]]?: string;
};

export interface LexEntry {
  language?: string;
  langUri?: string;
  fields: { type: string; values: LexValue[] }[];
}

export interface Hit {
  pid?: string;
  ref?: string;
  text: string;
  marks: Mark[];
  annotations?: Annotations;
  entry?: LexEntry;
}

export interface SearchReply {
  hits: Hit[];
  /** How many positions of the result set the reply held, usable or not. */
  recordCount: number;
  total: number | undefined;
  /** `unknown` if there is no total. */
  precision: Precision;
  nextPosition: number | undefined;
  /** What the first record says of itself. */
  firstPosition: number | undefined;
  diagnostics: Diagnostic[];
  /** The endpoint's own session value, of the extension `info:srw/extension/2/auth-1.0`. */
  authenticationToken: string | undefined;
  remarks: Remark[];
}

/** A resource's description with nothing but what is given. */
export function resourceDescription(
  given: Partial<ResourceDescription> & { pid: string },
): ResourceDescription {
  return {
    title: { en: given.pid },
    description: {},
    institution: {},
    languages: [],
    restriction: 'none',
    dataViews: [],
    layers: [],
    lexFields: [],
    examples: [],
    children: [],
    ...given,
  };
}

export function withDescendants<T extends { children: T[] }>(resources: T[]): T[] {
  return resources.flatMap((resource) => [resource, ...withDescendants(resource.children)]);
}
