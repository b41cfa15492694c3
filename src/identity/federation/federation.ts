import type { X509Certificate } from 'node:crypto';
import { access, constants } from 'node:fs/promises';
import type { Clock } from '../../clock.js';
import { readBytes, readCertificates } from '../../config/files.js';
import type { Config, MetadataSourceConfig } from '../../config/schema.js';
import { SetupError } from '../../errors.js';
import type { Log } from '../../log/log.js';
import type { HttpClient } from '../../outbound/http-client.js';
import type { ScopeRules } from '../user-id.js';
import { fileFeed, urlFeed } from './feed.js';
import { MdqSource } from './mdq.js';
import { hasScope, type Provider, type ScopeHolder } from './provider.js';
import { searchProviders } from './search.js';
import { ListSource, type Source, type SourceStatus } from './source.js';

export interface FederationContext {
  config: Config;
  http: HttpClient;
  now: Clock;
  log: Log;
  signal: AbortSignal;
}

interface Opened {
  /** Its settings and certificates. A source is kept over a reload while they are the same. */
  key: string;
  source: Source;
  /** When the last of its signing certificates expires. */
  certificateExpiresAt: number | undefined;
}

async function openSource(
  source: MetadataSourceConfig,
  certificates: X509Certificate[] | undefined,
  { config, ...rest }: FederationContext,
): Promise<Source> {
  const context = {
    ...rest,
    keys: certificates?.map(({ publicKey }) => publicKey),
    isFeed: !source.file || certificates !== undefined,
    cacheDirectory: config.cacheDirectory,
    refreshMs: config.login.refreshMinutes * 60_000,
  };
  const { file = '', url, mdq } = source;
  if (mdq) return new MdqSource(mdq, context);
  if (url) return new ListSource(url, urlFeed(url, context, 'aggregate'), context);
  // A wrong path should fail at startup. `readBytes` is called only for its error message.
  await access(file, constants.R_OK).catch(() => readBytes(file));
  return new ListSource(file, fileFeed(file, context), context);
}

/** All identity providers that may log users in. Of several sources that name one, the first counts. */
export class Federation {
  /** Providers that were seen before, with their scopes. `ScopeStore` updates this list. */
  remembered: ScopeHolder[] = [];
  private readonly refreshing = new Map<Source, Promise<void>>();

  private opened: Opened[] = [];
  private sources: Source[] = [];
  /** The providers that went with a source at a reload. That may be a slip, so they have not left until a restart. */
  private dropped = new Set<string>();
  /** Keeps `version` rising when sources are replaced. */
  private versionOffset = 0;

  private constructor(private readonly context: FederationContext) {}

  static async open(context: FederationContext): Promise<Federation> {
    const { saml, shibboleth } = context.config.login;
    const federation = new Federation(context);
    federation.use(await federation.openAll((saml ?? shibboleth)?.metadata ?? []));
    return federation;
  }

  /** Loads the sources that are new, and gives the function that puts all of these in use. Throws if a new one is unusable. */
  async prepare(configured: MetadataSourceConfig[]): Promise<() => void> {
    const opened = await this.openAll(configured);
    for (const { source } of opened.filter((one) => !this.opened.includes(one))) {
      await source.refresh();
      const { usable, problem } = source.status();
      if (!usable) throw new SetupError(`The metadata ${source.name} cannot be used: ${problem}`);
    }
    return () => {
      for (const { source } of opened.filter((one) => this.opened.includes(one))) source.refreshSoon?.();
      this.use(opened);
    };
  }

  /** Refreshes each source that is due, unless it is being refreshed. A slow one delays no other. */
  async refresh(): Promise<void> {
    for (const source of this.sources.filter((idle) => !this.refreshing.has(idle))) {
      this.refreshing.set(
        source,
        source.refresh().finally(() => this.refreshing.delete(source)),
      );
    }
    await Promise.all(this.refreshing.values());
  }

  status(): SourceStatus[] {
    return this.opened.map(({ source, certificateExpiresAt }) => ({
      ...source.status(),
      certificateExpiresAt,
    }));
  }

  get ready(): boolean {
    const all = this.status();
    return all.every(({ tried }) => tried) && (all.length === 0 || all.some(({ usable }) => usable));
  }

  async find(entityID: string, caller: string): Promise<Provider | undefined> {
    for (const source of this.isBlocked(entityID) ? [] : this.sources) {
      const provider = await source.find(entityID, caller);
      if (provider && this.admits(provider)) return provider;
    }
    return undefined;
  }

  /** Like `find`, but it sends no request. */
  known(entityID: string | undefined): Provider | undefined {
    return entityID === undefined ? undefined : this.byEntityID().get(entityID);
  }

  byEntityID(): Map<string, Provider> {
    const all = this.sources
      .flatMap((source) => source.providers())
      .filter((provider) => this.admits(provider));
    return new Map(all.toReversed().map((provider) => [provider.entityID, provider]));
  }

  withShortKeys(): Provider[] {
    return this.admitted().filter(({ hasShortKey }) => hasShortKey);
  }

  /** The only provider, if there can be no other. */
  only(): Provider | undefined {
    const [first, second] = this.admitted();
    return this.ready && this.sources.every(({ complete }) => complete) && !second ? first : undefined;
  }

  search(typed: string, limit: number): { providers: Provider[]; total: number } {
    return searchProviders(this.admitted(), typed, limit);
  }

  /**
   * Says whose scope a domain is. A provider that is blocked, has expired or has left keeps its scopes, so that no
   * other can imitate its users.
   */
  scopeRules(provider: ScopeHolder): ScopeRules {
    const ownsScope = (other: ScopeHolder, domain: string): boolean =>
      other.entityID !== provider.entityID && hasScope(other, domain);
    return {
      isOwn: (domain) => hasScope(provider, domain),
      isForeign: (domain) =>
        [this.scopeHolders(), this.remembered].some((all) => all.some((other) => ownsScope(other, domain))),
    };
  }

  scopeHolders(): ScopeHolder[] {
    return this.sources.flatMap((source) => source.scopeHolders());
  }

  /** Rises whenever a source has been loaded or confirmed. */
  get version(): number {
    return this.sources.reduce((sum, { version }) => sum + version, this.versionOffset);
  }

  /** Whether its users' sessions and tokens are not accepted for now. */
  isSuspended(entityID: string): boolean {
    return this.isBlocked(entityID) || (this.dropped.has(entityID) && this.sourceOf(entityID) === undefined);
  }

  isBlocked(entityID: string): boolean {
    return this.context.config.login.blockedProviders.includes(entityID);
  }

  /** The name of the source whose metadata is used for a provider's logins. */
  sourceOf(entityID: string): string | undefined {
    return this.sources.find((source) =>
      source.providers().some((provider) => provider.entityID === entityID),
    )?.name;
  }

  /**
   * When it was last confirmed that a provider is no longer listed. The time is that of the source `listedBy`, or else
   * the earliest of all sources. Returns undefined if any source lists the provider, or has failed so that we cannot
   * know.
   */
  async confirmedGoneAt(entityID: string, listedBy: string | null): Promise<number | undefined> {
    const times = new Map<string | null, number>();
    for (const source of this.sources) {
      const listing = await source.listingOf(entityID);
      if (!listing || listing.isListed) return undefined;
      times.set(source.name, listing.confirmedAt ?? -Infinity);
    }
    const time = times.get(listedBy) ?? Math.min(...times.values());
    return Number.isFinite(time) && !this.dropped.has(entityID) ? time : undefined;
  }

  private openAll(configured: MetadataSourceConfig[]): Promise<Opened[]> {
    const open = async (settings: MetadataSourceConfig): Promise<Opened> => {
      const certificates =
        settings.certificate === undefined ? undefined : await readCertificates(settings.certificate);
      const key = JSON.stringify([settings, certificates?.map(({ fingerprint256 }) => fingerprint256)]);
      return (
        this.opened.find((other) => other.key === key) ?? {
          key,
          source: await openSource(settings, certificates, this.context),
          certificateExpiresAt:
            certificates && Math.max(...certificates.map(({ validTo }) => Date.parse(validTo))),
        }
      );
    };
    return Promise.all(configured.map(open));
  }

  private use(opened: Opened[]): void {
    if (this.opened.length > 0) this.versionOffset = this.version + 1;
    const listed = (): string[] =>
      this.sources.flatMap((source) => source.providers().map(({ entityID }) => entityID));
    this.dropped = new Set([...this.dropped, ...listed()]);
    this.opened = opened;
    this.sources = opened.map(({ source }) => source);
    for (const entityID of listed()) this.dropped.delete(entityID);
  }

  private admits({ entityID, validUntil = Infinity }: Provider): boolean {
    return validUntil > this.context.now() && !this.isBlocked(entityID);
  }

  private admitted(): Provider[] {
    return [...this.byEntityID().values()];
  }
}
