import { closest } from 'fastest-levenshtein';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../clock.js';
import type { GuardConfig } from '../config/guard.js';
import { messageOf, SetupError, UpstreamError } from '../errors.js';
import type { Log } from '../log/log.js';
import { describeDiagnostic } from '../sru/diagnostics.js';
import { encode, explainParameters, type Parameters } from '../sru/requests.js';
import { writeElement } from '../xml/edit.js';
import { xmlDocument } from '../xml/markup.js';
import { descendants, type XmlElement } from '../xml/read.js';
import { announce } from './announce.js';
import { buildPolicy, type Policy } from './policy.js';
import type { Upstream } from './upstream.js';

/** Asks in SRU 2.0, then in the older versions. */
async function fetchDescription(upstream: Upstream): Promise<XmlElement> {
  let failure: UpstreamError | undefined;
  for (const version of ['2.0', '1.2', '1.1'] as const) {
    try {
      const { root, diagnostics } = await upstream.explain(explainParameters(version));
      const [description] = descendants(root, 'EndpointDescription');
      if (description) return description;
      const instead = diagnostics[0] ? describeDiagnostic(diagnostics[0]) : `<${root.name}>`;
      failure ??= new UpstreamError(
        'bad-reply',
        `it has no FCS endpoint description, and explain gave ${instead}`,
      );
    } catch (error) {
      if (!(error instanceof UpstreamError) || !['bad-reply', 'http-status'].includes(error.code))
        throw error;
      failure ??= error;
    }
  }
  throw failure ?? new UpstreamError('bad-reply');
}

/** Keeps the policy in step with the upstream's description, and answers explain requests. */
export class Descriptions {
  /** The last policy in which every pid of the guard's file was listed. */
  private complete: Policy;
  private refreshing: Promise<void> | undefined;
  /** By their parameters. Anyone may ask, and a large description is slow to rewrite. */
  private readonly replies = new LRUCache<string, { madeAt: number; text: Promise<string> }>({ max: 8 });

  private constructor(
    private readonly config: GuardConfig,
    private readonly upstream: Upstream,
    private readonly log: Log,
    private readonly now: Clock,
    public policy: Policy,
  ) {
    this.complete = policy;
  }

  /** Throws a `SetupError` unless the upstream describes itself, and lists every pid of the guard's file. */
  static async load(config: GuardConfig, upstream: Upstream, log: Log, now: Clock): Promise<Descriptions> {
    const description = await fetchDescription(upstream).catch((error: unknown) => {
      throw new SetupError(`The upstream ${config.upstream} cannot be guarded. ${messageOf(error)}`);
    });
    const policy = buildPolicy(config, description);
    if (policy.missing.length > 0) {
      const listed = [...policy.resources.keys()];
      const hints = policy.missing.map(
        (pid) => `${pid}${listed.length > 0 ? ` (did you mean ${closest(pid, listed)}?)` : ''}`,
      );
      throw new SetupError(
        `The upstream ${config.upstream} does not list these pids: ${hints.join(', ')}. Correct resources.`,
      );
    }
    return new Descriptions(config, upstream, log, now, policy);
  }

  /** Reads the description again. If that fails, the policy stays as it is. */
  refresh(): Promise<void> {
    this.refreshing ??= fetchDescription(this.upstream)
      .then((description) => {
        this.policy = buildPolicy(this.config, description, this.complete);
        const { missing } = this.policy;
        if (missing.length === 0) this.complete = this.policy;
        else
          this.log.error(
            { missing },
            'the upstream no longer lists these pids, so its new resources stay closed',
          );
      })
      .catch((error: unknown) =>
        this.log.warn({ reason: messageOf(error) }, "the upstream's description cannot be read"),
      )
      .finally(() => (this.refreshing = undefined));
    return this.refreshing;
  }

  /** The upstream's explain reply, with the restrictions written in. */
  explain(parameters: Parameters): Promise<string> {
    const key = encode(parameters).split('&').sort().join('&');
    const kept = this.replies.get(key);
    if (kept && this.now() - kept.madeAt < this.config.refreshSeconds * 1000) return kept.text;
    const text = this.rewrite(parameters);
    this.replies.set(key, { madeAt: this.now(), text });
    text.catch(() => this.replies.delete(key));
    return text;
  }

  private async rewrite(parameters: Parameters): Promise<string> {
    const { root } = await this.upstream.explain(parameters);
    const hasNewPids = descendants(root, 'EndpointDescription').some((description) =>
      [...buildPolicy(this.config, description).resources.keys()].some(
        (pid) => !this.policy.resources.has(pid),
      ),
    );
    if (hasNewPids) await this.refresh();
    announce(root, this.policy, this.config.publicUrl);
    return xmlDocument(writeElement(root));
  }
}
