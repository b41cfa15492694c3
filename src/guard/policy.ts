import type { GuardConfig, RuleConfig } from '../config/guard.js';
import { comparableUserID } from '../identity/identity.js';
import { readRestriction, resourceElements } from '../sru/description.js';
import { attribute, type XmlElement } from '../xml/read.js';

/** Who may search a restricted resource. */
export interface Rule {
  restriction: 'authOnly' | 'personalIdentifier';
  /** UserIDs in their comparable form. */
  admit?: Set<string>;
  permissions?: string[];
  /** The resource about which the aggregator's decision point is asked. */
  decisionPoint?: string;
  /** The token's claim `licences` must name the resource, or one above it. */
  isLicensed?: boolean;
}

export interface GuardedResource {
  pid: string;
  /** A caller must meet all of them. It has several if the description lists it in several places. */
  rules: Set<Rule>;
  children: Set<GuardedResource>;
}

/** The upstream's resources, each with the rules that apply to it. */
export interface Policy {
  top: Set<GuardedResource>;
  resources: Map<string, GuardedResource>;
  /** The resources by `spellingOf` their pid. */
  bySpelling: Map<string, GuardedResource[]>;
  /** The pids of the guard's file that the upstream does not list. */
  missing: string[];
}

const NOBODY: Rule = { restriction: 'personalIdentifier', admit: new Set() };
const DECLARED: Record<string, Rule | undefined> = {
  authOnly: { restriction: 'authOnly' },
  personalIdentifier: { restriction: 'personalIdentifier' },
  unknown: NOBODY,
};

function ruleOf(
  pid: string,
  { restriction, admit, permissions, decisionPoint, licensed }: RuleConfig,
): Rule | undefined {
  if (restriction === 'none') return undefined;
  return {
    restriction,
    admit: admit && new Set(admit.map(comparableUserID)),
    permissions,
    decisionPoint: decisionPoint ? pid : undefined,
    isLicensed: licensed,
  };
}

/** What the description announces for a resource: the strictest of its rules. */
export function restrictionOf({ rules }: GuardedResource): RuleConfig['restriction'] {
  if (rules.size === 0) return 'none';
  return [...rules].every(({ restriction }) => restriction === 'authOnly')
    ? 'authOnly'
    : 'personalIdentifier';
}

/** Closes new pids to all, and keeps the rules that the others had, also through a parent that is gone. */
function keepClosed(resources: Policy['resources'], known: Policy): void {
  for (const [pid, { rules, children }] of resources) {
    const before = known.resources.get(pid);
    for (const rule of before?.rules ?? [NOBODY]) rules.add(rule);
    // A restricted part that is no longer listed may still be in the index, so its parent is not searched whole.
    for (const part of withParts(before?.children ?? []))
      if (part.rules.size > 0 && !resources.has(part.pid))
        children.add({ pid: part.pid, rules: new Set([NOBODY]), children: new Set() });
  }
}

/**
 * A resource has the rule of its own entry in the file, else that of its nearest listed ancestor, else the default.
 * Unless it has its own entry, a restriction that the upstream declares for it applies as well.
 *
 * While a listed pid is missing it may have been renamed, so nothing opens that was not open in `known`.
 */
export function buildPolicy(config: GuardConfig, description: XmlElement, known?: Policy): Policy {
  const entries = new Map(config.resources.map((entry) => [entry.pid, ruleOf(entry.pid, entry)]));
  const resources = new Map<string, GuardedResource>();
  const declared = new Map<GuardedResource, Rule>();
  const top = new Set<GuardedResource>();

  function read(parent: XmlElement, siblings: Set<GuardedResource>): void {
    for (const element of resourceElements(parent)) {
      const pid = attribute(element, 'pid');
      if (!pid) {
        read(element, siblings);
        continue;
      }
      const resource = resources.get(pid) ?? { pid, rules: new Set(), children: new Set() };
      resources.set(pid, resource);
      siblings.add(resource);
      const rule = DECLARED[readRestriction(element)];
      if (rule && !entries.has(pid)) declared.set(resource, rule);
      read(element, resource.children);
    }
  }
  read(description, top);

  const visited = new Map<Rule | undefined, Set<GuardedResource>>();
  function apply(resource: GuardedResource, inherited: Rule | undefined): void {
    const rule = entries.has(resource.pid) ? entries.get(resource.pid) : inherited;
    const reached = visited.get(rule) ?? new Set();
    if (reached.has(resource)) return;
    visited.set(rule, reached.add(resource));
    if (rule) resource.rules.add(rule);
    for (const part of resource.children) apply(part, rule);
  }
  for (const resource of top) apply(resource, config.default && ruleOf(resource.pid, config.default));
  for (const [resource, rule] of declared) resource.rules.add(rule);

  const missing = [...entries.keys()].filter((pid) => !resources.has(pid));
  if (known && missing.length > 0) keepClosed(resources, known);
  const bySpelling: Policy['bySpelling'] = new Map();
  for (const resource of withParts(top)) {
    const spelling = spellingOf(resource.pid);
    if (!bySpelling.get(spelling)?.push(resource)) bySpelling.set(spelling, [resource]);
  }
  return { top, resources, bySpelling, missing };
}

/** What the spellings of a pid have in common: a handle or DOI may be a URL or not, and may point to a part. */
const spellingOf = (pid: string): string =>
  pid
    .trim()
    .toLowerCase()
    .replace(/^(hdl:|doi:|https?:\/\/(hdl\.handle\.net\/|(dx\.)?doi\.org\/)?)|\/?([#@].*)?$/g, '');

/** The resources that these values of `pid` and `ref` attributes name. */
export function resourcesNamed(
  { resources, bySpelling }: Policy,
  names: Iterable<string>,
): GuardedResource[] {
  return [...names].flatMap((name) => {
    // "corpus#a" and "corpus#b" may be two resources, and "corpus#a#17" a sentence in the first.
    const exact = resources.get(name.trim()) ?? resources.get(name.replace(/[#@][^#@]*$/, ''));
    return exact ?? bySpelling.get(spellingOf(name)) ?? [];
  });
}

/** These resources and all below them, each once. */
export function withParts(resources: Iterable<GuardedResource>): Set<GuardedResource> {
  const all = new Set(resources);
  for (const { children } of all) for (const part of children) all.add(part);
  return all;
}

export const pidsOf = (resources: GuardedResource[]): string[] => resources.map(({ pid }) => pid);
