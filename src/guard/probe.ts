import { isDeepStrictEqual } from 'node:util';
import type { GuardConfig } from '../config/guard.js';
import { UpstreamError } from '../errors.js';
import type { Turn } from '../fairness/fair-queue.js';
import { sentQueryOf } from '../query/phrase.js';
import { compareList, type Found } from '../sru/context-lists.js';
import { describeDiagnostic, sruDiagnostic } from '../sru/diagnostics.js';
import { RECORD_SCHEMA } from '../sru/model.js';
import type { Parameters } from '../sru/requests.js';
import { child, textOf } from '../xml/read.js';
import { fetchPage, namesIn, type Page } from './page.js';
import { pidsOf, resourcesNamed, withParts, type GuardedResource, type Policy } from './policy.js';
import type { Upstream } from './upstream.js';

/** What searches have shown of an upstream. A field is missing if they showed nothing. */
export interface Findings {
  /** Why a search of one pid is known to bring other resources' hits, or false if it was seen not to. */
  mixes?: string | false;
  /** Why a list of pids is known to bring other hits than its members, or false if it was seen not to. */
  failsLists?: string | false;
  needsPublicHost?: boolean;
}

/** Common in the languages of most corpora. */
const WORDS = ['the', 'a', 'in', 'de', 'die', 'i', 'la', 'en', 'je', 'ja', 'e', 'и', '的', 'في'];
const PAGE_SIZE = 50;
const MAX_GROUPS = 4;
const MAX_FAILING_WORDS = 3;
const UNKNOWN_PID = 'urn:x-fcs-guard:no-such-resource';

/** Resources side by side that share no part. The first holds restricted text. */
interface Group {
  members: GuardedResource[];
  parent?: GuardedResource;
}

const holdsRestricted = (resource: GuardedResource): boolean =>
  [...withParts([resource])].some(({ rules }) => rules.size > 0);

/** Groups at the top and inside parents, since an upstream may keep corpora apart and still mix the parts of each. */
function groupsOf(policy: Policy): Group[] {
  const groups: Group[] = [];
  for (const parent of [undefined, ...withParts(policy.top)]) {
    const siblings = [...(parent?.children ?? policy.top)].filter(({ pid }) => !pid.includes(','));
    const restricted = siblings.find(holdsRestricted);
    if (!restricted) continue;
    const members = [restricted];
    const taken = withParts(members);
    for (const other of [...siblings.filter(({ rules }) => rules.size === 0), ...siblings]) {
      if (members.length === 3) break;
      const parts = [...withParts([other])];
      if (parts.some((part) => taken.has(part))) continue;
      members.push(other);
      for (const part of parts) taken.add(part);
    }
    if (members.length > 1 && groups.push({ members, parent }) === MAX_GROUPS) break;
  }
  return groups;
}

const hasFailed = (page: Page): boolean =>
  page.diagnostics.some(({ uri }) => /^info:srw\/diagnostic\/1\/[12]$/.test(uri));

/** One round of searches that shows whether the upstream keeps contexts apart. They go one at a time. */
export class Probe {
  /** They stand even if `run` fails later. */
  readonly findings: Findings = {};
  private readonly turn: Turn;
  private failingWords = 0;

  /** `dialect` has the `operation` and `version` with which explain worked. */
  constructor(
    private readonly config: GuardConfig,
    private readonly upstream: Upstream,
    private readonly policy: Policy,
    private readonly dialect: Parameters,
  ) {
    this.turn = { caller: 'guard', signal: AbortSignal.timeout(Math.ceil(config.timeoutSeconds * 1000)) };
  }

  /** Rejects if the upstream fails, or takes longer than `timeoutSeconds` in all. */
  async run(): Promise<void> {
    const { findings, config } = this;
    const groups = groupsOf(this.policy);
    const words = config.probeQuery ? [config.probeQuery] : WORDS;
    // With one resource there is nothing to keep apart.
    const alone = { members: [...this.policy.top].slice(0, 1) };
    const proofs: Findings[] = [];
    for (const group of groups.length > 0 ? groups : [alone]) {
      const proof: Findings = {};
      for (const word of words) {
        await this.tryWord(group, word, proof);
        findings.failsLists ||= proof.failsLists || undefined;
        if (proof.mixes) return void (findings.mixes = proof.mixes);
        if (proof.mixes === false && proof.failsLists !== undefined) break;
      }
      proofs.push(proof);
    }
    for (const key of ['mixes', 'failsLists'] as const)
      if (groups.length === 0 || proofs.every((proof) => proof[key] === false)) findings[key] = false;
  }

  private async tryWord({ members, parent }: Group, word: string, proof: Findings): Promise<void> {
    const pages: Page[] = [];
    for (const { pid } of members) pages.push(await this.search([pid], word));
    // An upstream that is still starting may explain itself already.
    const failed = pages.find(hasFailed);
    if (
      failed &&
      pages.every(({ records }) => records.length === 0) &&
      (++this.failingWords === MAX_FAILING_WORDS || this.config.probeQuery)
    )
      throw new UpstreamError(
        'bad-reply',
        `the test searches fail with ${failed.diagnostics.map(describeDiagnostic).join(', ')}`,
      );
    const withHits = pages.findIndex(({ records }) => records.length > 0);
    const [sample, samplePid] = [pages[withHits], members[withHits]?.pid];
    if (!sample || !samplePid) return;
    this.findings.needsPublicHost ||= await this.linksFollowHost(sample, samplePid, word);

    for (const [index, member] of members.entries()) {
      const foreign = this.foreignTo([member], pages[index]);
      if (foreign) return void (proof.mixes = `a search of ${member.pid} brought records of ${foreign.pid}`);
    }
    // Some endpoints give the length of the page as their total.
    const hasTrueTotals = (await this.search([samplePid], word, 1)).total === sample.total;
    const foundIn = ({ records, total, precision }: Page): Found => {
      const isExact = hasTrueTotals && precision === 'exact';
      return {
        lines: records.map((record) => textOf(child(record, 'recordData')).replace(/\s+/g, '')).sort(),
        total: isExact ? total : undefined,
        isComplete: records.length === 0 || (records.length < PAGE_SIZE && (total ?? 0) <= records.length),
      };
    };
    const [first, ...others] = pages.map(foundIn);
    // Hits may come in a random order, or with an id for each request. Then only their numbers can be compared.
    const varies = !isDeepStrictEqual(
      foundIn(await this.search([samplePid], word)).lines,
      foundIn(sample).lines,
    );
    const isAsMany = (other: Found): boolean =>
      other.total === first?.total && other.lines.length === first?.lines.length;
    const isSame = (other: Found): boolean =>
      varies
        ? isAsMany(other) && (other.isComplete || other.total !== undefined)
        : isDeepStrictEqual(other, first);
    const twin = first?.lines.length ? others.findIndex(isSame) : -1;
    if (twin >= 0) {
      // Two resources may hold the same text. Then a wider context has it twice, and an unknown one not at all.
      for (const context of [parent ? [parent.pid] : [], [UNKNOWN_PID]])
        if (isSame(foundIn(await this.search(context, word))))
          return void (proof.mixes = `${members[0]?.pid} and ${members[twin + 1]?.pid} bring the same hits for "${word}"`);
    }
    // Each may have the same hits in other words, such as with the context written into them.
    if (
      others.length > 0 &&
      others.every(isAsMany) &&
      isAsMany(foundIn(await this.search([UNKNOWN_PID], word)))
    )
      return;
    proof.mixes = false;
    if (this.config.singleContext || members.length === 1) return void (proof.failsLists = false);

    // A list without the restricted resource shows a leak, and one with it shows a loss.
    const results: ReturnType<typeof compareList>[] = [];
    for (const places of members.length > 2
      ? [
          [1, 0],
          [1, 2],
        ]
      : [[1, 0]]) {
      const list = places.flatMap((place) => members[place] ?? []);
      const page = await this.search(pidsOf(list), word);
      const ofMembers = places.flatMap((place) => pages[place] ?? []).map(foundIn);
      const result = this.foreignTo(list, page) ? 'more' : compareList(foundIn(page), ofMembers);
      if (result === 'more' || result === 'fewer')
        return void (proof.failsLists = `the list ${pidsOf(list).join()} brings ${result} hits for "${word}" than its members`);
      results.push(result);
    }
    // With hits in one member alone, an upstream that takes a list for its last pid would pass.
    if (
      results.every((result) => result === 'same') &&
      pages.slice(0, 2).every(({ records }) => records.length > 0)
    )
      proof.failsLists = false;
  }

  /** A resource that a record names, and that lies neither inside nor around those that were asked for. */
  private foreignTo(asked: GuardedResource[], page?: Page): GuardedResource | undefined {
    const inside = withParts(asked);
    const names = new Set<string>();
    for (const record of page?.records ?? []) namesIn(record, names);
    const isForeign = (resource: GuardedResource): boolean =>
      ![...withParts([resource])].some((part) => inside.has(part));
    return [...names]
      .map((name) => resourcesNamed(this.policy, [name]))
      .find((named) => named.length > 0 && named.every(isForeign))?.[0];
  }

  /** Whether the links in these records lead to the upstream's own address, and do not with the public `Host`. */
  private async linksFollowHost(page: Page, pid: string, word: string): Promise<boolean> {
    const own = `//${new URL(this.config.upstream).hostname}`;
    const linksInside = ({ records }: Page): boolean =>
      records.some((record) => [...namesIn(record)].some((name) => name.includes(own)));
    if (!linksInside(page)) return false;
    const again = await this.search([pid], word, PAGE_SIZE, true);
    return again.records.length > 0 && !linksInside(again);
  }

  /** An error page counts as no hits, since some upstreams answer an odd context so. */
  private search(pids: string[], word: string, size = PAGE_SIZE, publicHost = false): Promise<Page> {
    const parameters = {
      ...this.dialect,
      query: sentQueryOf({ query: word, queryType: 'cql' }),
      startRecord: 1,
      maximumRecords: size,
      recordSchema: RECORD_SCHEMA,
    };
    return fetchPage(this.upstream, pids, parameters, this.turn, publicHost).catch((error: unknown) => {
      const isAnswer =
        error instanceof UpstreamError && ['http-status', 'bad-reply', 'redirect'].includes(error.code);
      if (!isAnswer || (error.status ?? 0) > 501) throw error;
      return {
        version: '2.0',
        records: [],
        total: 0,
        precision: 'exact',
        diagnostics: [sruDiagnostic(1, error.message)],
      };
    });
  }
}
