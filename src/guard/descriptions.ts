import { hash } from 'node:crypto';
import { closest } from 'fastest-levenshtein';
import type { Clock } from '../clock.js';
import type { GuardConfig } from '../config/guard.js';
import { messageOf, SetupError, UpstreamError } from '../errors.js';
import { FairQueue } from '../fairness/fair-queue.js';
import type { Log } from '../log/log.js';
import { describeDiagnostic } from '../sru/diagnostics.js';
import { readEnvelope } from '../sru/envelope.js';
import type { Reply } from '../sru/model.js';
import type { Parameters } from '../sru/requests.js';
import { descendants, textOf, type XmlElement } from '../xml/read.js';
import { announce } from './announce.js';
import { ExplainReply } from './explain-reply.js';
import { buildPolicy, type Policy } from './policy.js';
import type { Upstream } from './upstream.js';

/** The ways in which the upstream is asked to explain, however a client spells it. The first names no operation. */
const FORMS = [undefined, '1.2', '1.1', '2.0'] as const;
export type Form = (typeof FORMS)[number];

export interface Described {
  policy: Policy;
  /** It changes with the description. */
  fingerprint: string;
  /** The parameters that a search needs, in the form in which explain worked. */
  dialect: Parameters;
}

interface Kept {
  fetchedAt: number;
  /** Of the upstream's reply. A large description is slow to rewrite, and seldom changes. */
  digest: string;
  reply: ExplainReply;
  /** What came in place of a description. */
  instead?: string;
}

/** Keeps the policy in step with the upstream's description, and answers explain requests. */
export class Descriptions {
  /** Set by `load`. */
  described!: Described;
  /** The last policy in which every pid of the guard's file was listed. */
  private complete: Policy | undefined;
  /** The form whose description the policy follows. */
  private form: Form;
  private followed: Reply | undefined;
  private readonly kept = new Map<Form, Kept>();
  private readonly fetching = new Map<Form, Promise<Kept>>();
  private readonly oneAtATime = new FairQueue(1);

  constructor(
    private readonly config: GuardConfig,
    private readonly upstream: Upstream,
    private readonly log: Log,
    private readonly now: Clock,
  ) {}

  /** Throws a `SetupError` unless the upstream describes itself, and lists every pid of the guard's file. While
   * it is down, the description of `before` will do, so that a reload can still take somebody's admission away. */
  async load(before?: Descriptions): Promise<void> {
    const { upstream } = this.config;
    await this.fetchDescription().catch((error: unknown) => {
      if (before?.followed) return this.keep(before.followed, (this.form = before.form));
      throw new SetupError(`The upstream ${upstream} cannot be guarded. ${messageOf(error)}`);
    });
    const { missing, resources } = this.described.policy;
    if (missing.length === 0) return;
    const listed = [...resources.keys()];
    const hints = missing.map(
      (pid) => `${pid}${listed.length > 0 ? ` (did you mean ${closest(pid, listed)}?)` : ''}`,
    );
    throw new SetupError(
      `The upstream ${upstream} does not list these pids: ${hints.join(', ')}. Correct resources.`,
    );
  }

  /** Reads the description again. If that fails, the policy stays as it is. */
  refresh(): Promise<void> {
    return this.fetchDescription().catch((error: unknown) =>
      this.log.warn({ reason: messageOf(error) }, "the upstream's description cannot be read"),
    );
  }

  /** The upstream's explain reply, with the restrictions written in. */
  async explain(form: Form): Promise<ExplainReply> {
    const kept = this.kept.get(form);
    const isFresh = kept && this.now() - kept.fetchedAt < this.config.refreshSeconds * 1000;
    return (isFresh ? kept : await this.fetch(form)).reply;
  }

  /** Asks in SRU 2.0, then in the older versions. */
  private async fetchDescription(): Promise<void> {
    let failure: UpstreamError | undefined;
    const before = this.form;
    for (const form of new Set([before, ...FORMS])) {
      try {
        if (form !== this.form) this.kept.delete(form);
        this.form = form;
        const { instead } = await this.fetch(form);
        if (!instead) return;
        failure ??= new UpstreamError(
          'bad-reply',
          `it has no FCS endpoint description, and explain gave ${instead}`,
        );
      } catch (error) {
        failure ??= error as UpstreamError;
        if (!(error instanceof UpstreamError) || !['bad-reply', 'http-status'].includes(error.code)) break;
      }
    }
    this.form = before;
    throw failure as UpstreamError;
  }

  /** Those who ask meanwhile share the fetch. */
  private fetch(form: Form): Promise<Kept> {
    const fetching =
      this.fetching.get(form) ??
      this.oneAtATime.run('guard', () => this.read(form)).finally(() => this.fetching.delete(form));
    this.fetching.set(form, fetching);
    return fetching;
  }

  private async read(form: Form): Promise<Kept> {
    const asked = {
      ...(form && { operation: 'explain', version: form }),
      'x-fcs-endpoint-description': 'true',
    };
    return this.keep(await this.upstream.send(asked), form);
  }

  private async keep(sent: Reply, form: Form): Promise<Kept> {
    const digest = hash('sha256', sent.body);
    const before = this.kept.get(form);
    if (before?.digest === digest) return Object.assign(before, { fetchedAt: this.now() });

    const { root, diagnostics } = readEnvelope(sent);
    const [description] = descendants(root, 'EndpointDescription');
    if (description && form === this.form) this.follow(description, sent);
    // Until the policy knows a new resource, it is announced as restricted.
    else if (description && this.hasNewPids(description)) {
      await this.read(this.form).catch(() => undefined);
    }
    if (this.described) announce(root, this.described.policy, this.config.publicUrl);
    const instead = description
      ? undefined
      : diagnostics[0]
        ? describeDiagnostic(diagnostics[0])
        : `<${root.name}>`;
    const kept = { fetchedAt: this.now(), digest, reply: new ExplainReply(root), instead };
    this.kept.set(form, kept);
    return kept;
  }

  private hasNewPids(description: XmlElement): boolean {
    const { resources } = this.described.policy;
    return [...buildPolicy(this.config, description).resources.keys()].some((pid) => !resources.has(pid));
  }

  private follow(description: XmlElement, sent: Reply): void {
    const { form } = this;
    this.followed = sent;
    const policy = buildPolicy(this.config, description, this.complete);
    const fingerprint = hash('sha256', [...policy.resources.keys(), textOf(description)].join());
    if (this.complete && fingerprint !== this.described.fingerprint) this.kept.clear();
    this.described = {
      policy,
      fingerprint,
      dialect: form ? { operation: 'searchRetrieve', version: form } : {},
    };
    const { missing } = policy;
    if (missing.length === 0) this.complete = policy;
    else if (this.complete)
      this.log.error(
        { missing },
        'the upstream no longer lists these pids, so its new resources stay closed',
      );
  }
}
