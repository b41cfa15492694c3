import type { EndpointConfig } from '../config/schema.js';
import type { FailureCode } from '../errors.js';
import type { EndpointAddress } from '../outbound/sru-client.js';
import {
  VIEWS,
  type Capability,
  type EndpointDescription,
  type QueryType,
  type ResourceDescription,
  type Translations,
} from '../sru/model.js';

export interface Institution {
  name: string;
  /** By language, where the configuration gives them. */
  names?: Translations;
  website?: string;
  consortium?: string;
}

/** The latest attempt to describe an endpoint. After a failure, `description` is the last good one. */
export interface Scan {
  attemptedAt: number;
  durationMs: number;
  /** The time spent in requests, without the waiting between them. */
  requestsMs?: number;
  slowestMs: number;
  requests: number;
  description?: EndpointDescription;
  describedAt?: number;
  failure?: { code: FailureCode; message: string; inARow: number; since?: number };
}

type Rules = Pick<
  EndpointConfig,
  'delegatedAccess' | 'maxHitsPerResource' | 'permissionsRequired' | 'permissionsDesired' | 'owners'
>;

export interface Limits {
  wordsPerHit?: number;
  hitsPerDay?: number;
  hitsPerYear?: number;
  /** If false, only login sessions get a token. */
  scripts?: boolean;
}

export const ADMISSIONS = ['login', 'accept', 'approve'] as const;

/** What an owner sets. */
export interface LicenceSettings extends Limits {
  /** The default is `login`. */
  admission?: (typeof ADMISSIONS)[number];
  terms?: string;
  contact?: string;
  /** How long access lasts. */
  days?: number;
  /** Permissions. */
  requires?: string[];
  /** UserIDs. */
  managers?: string[];
}

export interface Licence extends LicenceSettings {
  termsVersion: number;
  /** Whoever has accepted an earlier version than this must accept again. */
  oldestAccepted: number;
  /** The id of the resource that it was set on, and a hash of that for the database. */
  resource: string;
  key: string;
  /** A random number, which is new with each change. */
  revision: number;
}

export interface Endpoint extends EndpointAddress, Rules {
  institution: Institution;
  registered: boolean;
  maxConcurrentRequests: number;
  scan: Scan | undefined;
  resources: Resource[];
  /** By pid. Unlike the rest of a snapshot it changes, since `licences/` keeps it current. */
  licences: ReadonlyMap<string, Licence>;
}

export interface Resource extends Omit<ResourceDescription, 'children'> {
  /** The endpoint's URL, "#" and the pid, because two endpoints may use the same pid. */
  id: string;
  endpoint: Endpoint;
  /** Those of the endpoint's capabilities that this resource's data views and restriction allow. */
  capabilities: Capability[];
  parent: Resource | undefined;
  /** It has left the catalogue, so only its id is known. */
  isUnlisted?: boolean;
  children: Resource[];
}

/** Whether the latest scan failed, so that an earlier description is in use. */
export function isStale({ scan }: Endpoint): boolean {
  return scan?.failure !== undefined && scan.description !== undefined;
}

/** What was odd about an endpoint's description, and what was left out of it. */
export function notesOf({ scan }: Endpoint): EndpointDescription['notes'] {
  const { notes = [], omitted } = scan?.description ?? {};
  if (!omitted) return notes;
  const message = `${omitted} resources are left out: they are too large, or past this endpoint's share of the catalogue.`;
  return [{ message }, ...notes];
}

/**
 * Whether a resource supports a query type. The endpoint's capabilities decide, because many resources support a type
 * without listing its data view.
 */
export function supports({ endpoint }: Resource, queryType: QueryType): boolean {
  const capabilities = endpoint.scan?.description?.capabilities ?? [];
  return queryType === 'cql' || capabilities.includes(queryType === 'fcs' ? 'advanced-search' : 'lex-search');
}

/** Splits an id into the endpoint's URL and the pid. The URL has no fragment, so the first "#" separates them. */
export function splitResourceId(id: string): [url: string, pid: string] {
  const hash = id.indexOf('#');
  return [id.slice(0, hash), id.slice(hash + 1)];
}

export function toResource(
  description: ResourceDescription,
  endpoint: Endpoint,
  parent?: Resource,
): Resource {
  const offers = (type: string): boolean => description.dataViews.some(({ mimeType }) => mimeType === type);
  const allowed: Record<Capability, boolean> = {
    'basic-search': true,
    'advanced-search': offers(VIEWS.advanced),
    'lex-search': offers(VIEWS.lex),
    'authenticated-search': description.restriction !== 'none',
  };
  const {
    pid,
    title,
    institution,
    landingPage,
    languages,
    restriction,
    dataViews,
    layers,
    lexFields,
    examples,
  } = description;
  // The fields are listed one by one, because spreading takes many times as long for thousands of resources.
  const resource: Resource = {
    pid,
    title,
    description: description.description,
    institution,
    landingPage,
    languages,
    restriction,
    dataViews,
    layers,
    lexFields,
    examples,
    id: `${endpoint.url}#${description.pid}`,
    endpoint,
    capabilities: (endpoint.scan?.description?.capabilities ?? []).filter(
      (capability) => allowed[capability],
    ),
    parent,
    children: [],
  };
  resource.children = description.children.map((child) => toResource(child, endpoint, resource));
  return resource;
}

export const institutionNames = ({ name, names }: Institution): Translations => ({ en: name, ...names });
