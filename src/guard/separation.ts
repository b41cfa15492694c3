import type { GuardConfig } from '../config/guard.js';
import { messageOf, UpstreamError } from '../errors.js';
import type { Log } from '../log/log.js';
import type { Described } from './descriptions.js';
import { MAX_PIDS } from './one-by-one.js';
import { Probe, type Findings } from './probe.js';
import type { Upstream } from './upstream.js';

/** What is known of whether the upstream keeps contexts apart. A fault stays known until a probe shows it mended. */
export class Separation {
  /** The description of the last probe that came to its end. */
  private probed: string | undefined;
  private probing: Promise<void> | undefined;
  private hasWarned = false;
  /** The last probe failed as one does while the upstream is down, and no search has worked since. */
  private isOverdue = false;
  /** It has sent a closed resource's records, so its totals may count such records too. */
  hasSentClosed = false;

  constructor(
    private readonly config: GuardConfig,
    private readonly upstream: Upstream,
    private readonly log: Log,
    public findings: Findings = {},
  ) {
    upstream.needsPublicHost = findings.needsPublicHost ?? false;
  }

  /** A list is passed on where that was seen to work. One that is too long to ask pid by pid goes unless it was seen not to. */
  takesList(length: number): boolean {
    const { failsLists } = this.findings;
    return (
      !this.config.singleContext && (failsLists === false || (failsLists === undefined && length > MAX_PIDS))
    );
  }

  /** Call it before a search, so that the first one after an outage is not served unproved. */
  async catchUp(described: Described): Promise<void> {
    if (this.isOverdue) await this.check(described);
  }

  /** A search has brought hits. If the probe fails all the same, searches need not wait for it. */
  sawHits(): void {
    if (!this.probing) this.isOverdue = false;
  }

  /** Probes the upstream, unless it was probed with this description or is being probed. It never rejects. */
  check(described: Described): Promise<void> {
    if (described.fingerprint === this.probed) return Promise.resolve();
    return (this.probing ??= this.probe(described).finally(() => (this.probing = undefined)));
  }

  private async probe({ policy, fingerprint, dialect }: Described): Promise<void> {
    const probe = new Probe(this.config, this.upstream, policy, dialect);
    const error = await probe.run().then(
      () => undefined,
      (reason: unknown) => reason,
    );
    const failure = error === undefined ? undefined : messageOf(error);
    this.isOverdue = error instanceof UpstreamError && error.code !== 'timeout';
    if (!failure) this.probed = fingerprint;
    const { mixes, failsLists, needsPublicHost } = probe.findings;
    const known = this.findings;
    this.findings = {
      mixes: mixes ?? known.mixes,
      failsLists: failsLists ?? known.failsLists,
      needsPublicHost: needsPublicHost ?? known.needsPublicHost,
    };
    this.upstream.needsPublicHost = this.findings.needsPublicHost ?? false;
    // A probe that failed is tried again at each refresh.
    if (!failure || !this.hasWarned) this.report(probe.findings, failure);
    this.hasWarned = failure !== undefined;
  }

  private report(shown: Findings, failure: string | undefined): void {
    const { mixes, failsLists } = this.findings;
    if (mixes)
      return this.log.error(
        { reason: mixes },
        'the upstream ignores x-fcs-context, so only callers who may see every resource get hits; make it honour the context, or give the restricted resources an endpoint of their own',
      );
    if (failsLists && !this.config.singleContext)
      this.log.warn(
        { reason: failsLists },
        'the upstream does not take a list of pids in x-fcs-context, so it is asked for one pid at a time; set singleContext: true',
      );
    const remedy = failure ? 'it is tried again' : 'set probeQuery to a word that all resources have';
    if (shown.mixes === undefined || shown.failsLists === undefined)
      this.log.warn(
        { reason: failure ?? 'the test searches found too little to compare' },
        `it could not be proved that the upstream keeps contexts apart${shown.mixes === false ? ' in a list of pids' : ''}; ${remedy}`,
      );
  }
}
