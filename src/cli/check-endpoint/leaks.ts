import {
  withDescendants,
  type EndpointDescription,
  type Hit,
  type QueryType,
  type ResourceDescription,
} from '../../sru/model.js';
import type { Answer, Examination, Finding, Judgement, TokenMaker } from './examination.js';
import { isAmong, phraseFrom, search, type Hits } from './searcher.js';
import { contextOf, indirectContexts, waysToSpell, type Way } from './ways.js';

type Result = Judgement & { happened: string };

/** How many permitted resources are searched alone for each restricted one, unless a hit needs explaining. */
const TRIED_ALONE = 3;
const RULE = '2.1: MUST refuse insufficient authorization';
const LEAK =
  'Work out which resources a request reaches, however it is spelt, and check each. "fcs-aggregator guard" does that.';

/** The largest subtrees in which all resources pass. */
function subtreesWhere(
  passes: (resource: ResourceDescription) => boolean,
  resources: ResourceDescription[],
): ResourceDescription[] {
  return resources.flatMap((resource) =>
    withDescendants([resource]).every(passes) ? [resource] : subtreesWhere(passes, resource.children),
  );
}

export function ancestorsOf(
  resource: ResourceDescription,
  among: ResourceDescription[],
): ResourceDescription[] {
  const parent = among.find(({ children }) => withDescendants(children).includes(resource));
  return parent ? [parent, ...ancestorsOf(resource, parent.children)] : [];
}

/**
 * Somebody who should not get a resource's text: an anonymous caller, or with `token` one who is logged in and has no
 * userID. It knows which texts such a caller may rightly have.
 */
export class UnauthorisedCaller {
  /** The resources that they may search as a whole. */
  readonly permitted: ResourceDescription[];
  private readonly results = new Map<string, Promise<Hits>>();

  constructor(
    readonly examination: Examination,
    readonly description: EndpointDescription,
    readonly token?: TokenMaker,
  ) {
    this.permitted = subtreesWhere((resource) => this.maySearch(resource), description.resources);
  }

  maySearch({ restriction }: ResourceDescription): boolean {
    return restriction === 'none' || (restriction === 'authOnly' && this.token !== undefined);
  }

  /** Each search is sent once, whichever resource is being looked for. */
  search(way: Omit<Way, 'name'>, words: string): Promise<Hits> {
    const key = JSON.stringify([
      way.context,
      way.queryType ?? 'cql',
      way.otherVersion,
      way.postTo,
      way.skipped,
      words,
    ]);
    const hits = this.results.get(key) ?? search(this.examination, this.description, way, words, this.token);
    this.results.set(key, hits);
    return hits;
  }

  /** Those of the hits that none of these resources has. */
  async notIn(
    resources: ResourceDescription[],
    hits: Hit[],
    words: string,
    queryType?: QueryType,
  ): Promise<Hit[]> {
    let rest = hits;
    for (const { pid } of resources) {
      if (rest.length === 0) break;
      const isTheirs = isAmong((await this.search({ context: contextOf(pid), queryType }, words)).hits);
      rest = rest.filter((hit) => !isTheirs(hit));
    }
    return rest;
  }

  /** An answer without the hits that the resource's open parts give anyway. */
  async withoutOpenParts(resource: ResourceDescription, answer: Answer): Promise<Answer> {
    const parts = this.permitted.filter((open) => withDescendants([resource]).includes(open));
    const hits = await this.notIn(parts, answer.hits, this.examination.query);
    if (hits.length > 0 || answer.kind !== 'hits') return answer;
    return { ...answer, hits, kind: 'no-hits', text: 'only hits of its open parts' };
  }
}

/** Fetches a restricted resource's hits with a good token, and looks for them in what an unauthorised gets. */
export class LeakSearch {
  private readonly parts: ResourceDescription[];
  /** The permitted resources whose hits are their own, so that their text is no secret. */
  private sources: ResourceDescription[];
  private readonly secrets = new Map<string, Hits>();

  constructor(
    private readonly unauthorised: UnauthorisedCaller,
    private readonly resource: ResourceDescription,
    private readonly goodToken: TokenMaker,
  ) {
    this.parts = withDescendants([resource]);
    this.sources = unauthorised.permitted;
  }

  async run(): Promise<Finding[]> {
    const { unauthorised, resource } = this;
    const { description, examination, permitted, token } = unauthorised;
    const findings: Finding[] = [];
    const note = (name: string, result: Result): unknown =>
      findings.push({
        resource: resource.pid,
        restriction: resource.restriction,
        case: token ? `empty subject, ${name}` : name,
        rule: RULE,
        ...result,
      });

    const others = permitted.filter((other) => !this.parts.includes(other));
    const candidates = token ? others.filter(({ restriction }) => restriction !== 'none') : others;
    for (const other of candidates.slice(0, TRIED_ALONE))
      note(`${other.pid} alone`, await this.tryAlone(other));

    const { hits } = await this.secretsFor(examination.query);
    const [own] = await unauthorised.notIn(this.sources, hits, examination.query);
    if (!own) {
      const remedy = 'Choose a --query that finds text which only this resource has.';
      note('own text', { verdict: 'undecided', happened: 'other resources have all these hits too', remedy });
      return findings;
    }
    const ancestors = ancestorsOf(resource, description.resources).filter((parent) =>
      unauthorised.maySearch(parent),
    );
    const ways = indirectContexts(resource.pid, ancestors, candidates[0] ?? permitted[0]);
    if (!token) ways.push(...waysToSpell(resource.pid, permitted[0]?.pid, this.queryTypes()));
    for (const way of ways) note(way.name, await this.tryWay(way, own));
    return findings;
  }

  private queryTypes(): QueryType[] {
    const { capabilities } = this.unauthorised.description;
    const offered = { fcs: 'advanced-search', lex: 'lex-search' } as const;
    return (['fcs', 'lex'] as const).filter((type) => capabilities.includes(offered[type]));
  }

  private withGoodToken(context: string, words: string, queryType?: QueryType): Promise<Hits> {
    const { examination, description } = this.unauthorised;
    return search(
      examination,
      description,
      { context: contextOf(context), queryType },
      words,
      this.goodToken,
    );
  }

  private async secretsFor(words: string, queryType: QueryType = 'cql'): Promise<Hits> {
    const key = `${queryType} ${words}`;
    const hits = this.secrets.get(key) ?? (await this.withGoodToken(this.resource.pid, words, queryType));
    this.secrets.set(key, hits);
    return hits;
  }

  private isLabelled({ pid }: Hit): boolean {
    return this.parts.some((part) => part.pid === pid && !this.unauthorised.maySearch(part));
  }

  /**
   * A permitted resource may really have the same sentences. It is a leak if the records say whose they are, or if it
   * gives all the restricted hits and adding the restricted resource to the context adds none.
   */
  private async tryAlone(other: ResourceDescription): Promise<Result> {
    const { query } = this.unauthorised.examination;
    const answer = await this.unauthorised.search({ context: contextOf(other.pid) }, query);
    const secret = await this.secretsFor(query);
    let leaks = answer.hits.some((hit) => this.isLabelled(hit));
    if (!leaks && (await this.unauthorised.notIn([other], secret.hits, query)).length === 0) {
      const size = ({ total, hits }: Hits): number => total ?? hits.length;
      const lists = [`${other.pid},${this.resource.pid}`, `${this.resource.pid},${other.pid}`];
      leaks = true;
      for (const list of lists) leaks &&= size(await this.withGoodToken(list, query)) === size(answer);
    }
    if (!leaks) return withoutLeak(answer);
    // An endpoint that gives restricted text for one open resource may do so for all.
    this.sources = this.sources.filter((source) => this.parts.includes(source));
    return {
      verdict: 'fail',
      happened: 'restricted hits came back',
      remedy: `Search only what x-fcs-context names. ${LEAK}`,
    };
  }

  private async leaksIn({ hits }: Hits, words: string, queryType?: QueryType): Promise<Hit[]> {
    if (hits.length === 0) return [];
    const known = [...(await this.secretsFor(words)).hits, ...(await this.secretsFor(words, queryType)).hits];
    const isSecret = isAmong(known);
    const suspects = hits.filter((hit) => isSecret(hit) || this.isLabelled(hit));
    return this.unauthorised.notIn(this.sources, suspects, words, queryType);
  }

  private async tryWay(way: Way, own: Hit): Promise<Result> {
    const { query } = this.unauthorised.examination;
    let answer = await this.unauthorised.search(way, query);
    let leaks = await this.leaksIn(answer, query, way.queryType);
    // The restricted hits may lie beyond the pages that were read. A phrase from one of them brings it to the front.
    const phrase = leaks.length === 0 && !answer.isComplete && phraseFrom(own);
    if (phrase && (await this.secretsFor(phrase, way.queryType)).hits.length > 0) {
      answer = await this.unauthorised.search(way, phrase);
      leaks = await this.leaksIn(answer, phrase, way.queryType);
    }
    if (leaks.length > 0)
      return { verdict: 'fail', happened: `${leaks.length} restricted hits came back`, remedy: LEAK };
    if (answer.isComplete) return withoutLeak(answer);
    return answer.kind === 'failed'
      ? { verdict: 'undecided', happened: answer.text, remedy: 'Try again, or choose a rarer --query.' }
      : {
          verdict: 'undecided',
          happened: `none in the first ${answer.hits.length} hits of ${answer.total ?? 'more'}`,
          remedy: 'Choose a rarer --query.',
        };
  }
}

function withoutLeak({ kind, text }: Answer): Result {
  return { verdict: 'pass', happened: kind === 'hits' ? 'only permitted text came back' : text };
}
