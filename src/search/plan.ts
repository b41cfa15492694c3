import { coveringResources, covers } from '../catalogue/cover.js';
import { supports, type Resource } from '../catalogue/model.js';
import type { Config } from '../config/schema.js';
import { badRequest } from '../errors.js';
import type { Identity } from '../identity/identity.js';
import { composed, sentQueryOf } from '../query/phrase.js';
import { withDescendants } from '../sru/model.js';
import { decideToken, type TokenDecision } from '../tokens/decide-token.js';
import { newResult, type Result, type SearchRequest } from './model.js';

// The one planner: it turns a query and a choice of resources into the requests to send.

export interface NewSearch extends Pick<
  SearchRequest,
  'query' | 'queryType' | 'language' | 'choice' | 'via' | 'countsOnly' | 'sample' | 'rerunOf'
> {
  /** The query is CQL already, and not words that a person typed. */
  verbatim?: boolean;
  resources: Resource[];
  /** As in the Java backend, each resource that takes the query gets a result, even if another one covers it. */
  oneResultEach?: boolean;
  start?: number;
}

/** One resource to page through. */
export interface Task {
  resource: Resource;
  access: TokenDecision;
  result: Result;
  /** Only the hits at these indexes of its page are handed on and charged. With none, it only counts. */
  picks?: number[];
}

export interface Plan {
  request: SearchRequest;
  tasks: Task[];
}

export function requireQuery(config: Config, query: string): void {
  if (!query.trim()) throw badRequest('The query is empty. Give a word or phrase to search for.');
  if (query.length > config.limits.queryLength) {
    throw badRequest(
      `The query is too long: it has ${query.length} characters, and the limit is ${config.limits.queryLength}.`,
    );
  }
}

/** A task that begins at the position `from`, or goes on from an earlier result. */
export function taskFor(identity: Identity, resource: Resource, from: number | Result = 1): Task {
  const access = decideToken(identity, resource);
  const personal =
    access.token !== undefined ||
    (identity.user !== undefined && resource.endpoint.permissionsRequired.length > 0);
  const result: Result =
    typeof from === 'number'
      ? newResult(resource.id, from, personal)
      : { ...from, state: 'running', personal: personal || from.personal, failure: undefined };
  if (result.termsUrl) result.termsUrl = undefined;
  return { resource, access, result };
}

const rootOf = (resource: Resource): Resource => (resource.parent ? rootOf(resource.parent) : resource);

/** The resources to ask, so that each text of the chosen ones is searched once. */
export function eachTextOnce(resources: Resource[]): Resource[] {
  const chosen = new Set(resources);
  return coveringResources([...new Set(resources.map(rootOf))], (resource) => chosen.has(resource));
}

export function plan(config: Config, identity: Identity, search: NewSearch, createdAt: number): Plan {
  const { query, queryType, language, choice, via, countsOnly, resources, oneResultEach, start } = search;
  requireQuery(config, query);
  // A search is known to be verbatim by its two queries being equal.
  const sentQuery = sentQueryOf(search);
  const asked = oneResultEach
    ? resources.filter((resource) => supports(resource, queryType))
    : eachTextOnce(resources);
  return {
    request: {
      ...{
        query: search.verbatim ? sentQuery : composed(query),
        sentQuery,
        queryType,
        language,
        choice,
        via,
        countsOnly,
        createdAt,
      },
      ...{ withParts: !oneResultEach, sample: search.sample, rerunOf: search.rerunOf },
      owner: identity.user?.account,
    },
    tasks: asked.map((resource) => taskFor(identity, resource, start)),
  };
}

/** The resources of a search, by id. One counts as searched until it is refused. */
export type Asked = Map<string, 'searched' | 'refused'>;

function isFoundAbove(resource: Resource, part: Resource, asked: Asked): boolean {
  for (let above = resource.parent; above; above = above.parent)
    if (asked.get(above.id) === 'searched' && covers(above, part)) return true;
  return false;
}

/** No request can leave a part out, so one that is less restricted than two resources above it comes with both. */
export const hasPartsFoundTwice = (resource: Resource, asked: Asked): boolean =>
  resource.parent !== undefined &&
  withDescendants(resource.children).some((part) => isFoundAbove(resource, part, asked));

/** The parts that a resource was meant to cover, and that must be asked themselves because it is closed to the user. */
export function partsToAsk(identity: Identity, { resource, access }: Task, asked: Asked): Resource[] {
  const isRefused = asked.get(resource.id) === 'refused';
  // If it answered a request without a token, that answer holds its open parts.
  const isOpen = (part: Resource): boolean => {
    const { problem, token } = decideToken(identity, part);
    return !problem && (isRefused || token !== undefined);
  };
  const among = (parts: Resource[]): Resource[] =>
    parts.flatMap((part) => {
      if (asked.get(part.id) === 'searched' || isFoundAbove(resource, part, asked)) return [];
      return !asked.has(part.id) && covers(resource, part) && isOpen(part) ? part : among(part.children);
    });
  return isRefused || access.problem ? among(resource.children) : [];
}
