import type { X509Certificate } from 'node:crypto';
import { access, constants } from 'node:fs/promises';
import type { Clock } from '../../clock.js';
import { readBytes, readCertificates } from '../../config/files.js';
import type { Config, MetadataSourceConfig } from '../../config/schema.js';
import type { Log } from '../../log/log.js';
import type { HttpClient } from '../../outbound/http-client.js';
import type { ScopeRules } from '../user-id.js';
import { fileFeed, urlFeed } from './feed.js';
import { MdqSource } from './mdq.js';
import { foldForSearch, hasScope, providerName, type Provider, type ScopeHolder } from './provider.js';
import { ListSource, type Source, type SourceStatus } from './source.js';

export interface FederationContext {
  config: Config;
  http: HttpClient;
  now: Clock;
  log: Log;
  signal: AbortSignal;
}

const MAX_WORDS = 10;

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

  private constructor(
    private readonly sources: Source[],
    /** For each source, when the last of its signing certificates expires. */
    private readonly certificateExpiries: (number | undefined)[],
    private readonly blocked: string[],
    private readonly now: Clock,
  ) {}

  static async open(context: FederationContext): Promise<Federation> {
    const { saml, shibboleth, blockedProviders } = context.config.login;
    const configured = (saml ?? shibboleth)?.metadata ?? [];
    const certificates = await Promise.all(
      configured.map(async ({ certificate }) =>
        certificate === undefined ? undefined : readCertificates(certificate),
      ),
    );
    const sources = await Promise.all(
      configured.map((source, index) => openSource(source, certificates[index], context)),
    );
    const expiries = certificates.map(
      (all) => all && Math.max(...all.map(({ validTo }) => Date.parse(validTo))),
    );
    return new Federation(sources, expiries, blockedProviders, context.now);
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
    return this.sources.map((source, index) => ({
      ...source.status(),
      certificateExpiresAt: this.certificateExpiries[index],
    }));
  }

  get ready(): boolean {
    const all = this.status();
    return all.every(({ tried }) => tried) && (all.length === 0 || all.some(({ usable }) => usable));
  }

  async find(entityID: string, caller: string): Promise<Provider | undefined> {
    for (const source of this.blocked.includes(entityID) ? [] : this.sources) {
      const provider = await source.find(entityID, caller);
      if (provider && this.admits(provider)) return provider;
    }
    return undefined;
  }

  /** Like `find`, but it sends no request. */
  known(entityID: string | undefined): Provider | undefined {
    return entityID === undefined
      ? undefined
      : this.admitted().find((provider) => provider.entityID === entityID);
  }

  withShortKeys(): Provider[] {
    return this.admitted().filter(({ hasShortKey }) => hasShortKey);
  }

  /** The only provider, if there can be no other. */
  only(): Provider | undefined {
    const [first, second] = this.admitted();
    return this.ready && this.sources.every(({ complete }) => complete) && !second ? first : undefined;
  }

  /** Finds the providers whose names or domains contain every typed word. Matches at the start of a word rank first. */
  search(typed: string, limit: number): { providers: Provider[]; total: number } {
    // Of a mail address, only the domain is searched for.
    const words = foldForSearch(typed.replace(/\S*@/g, '')).split(/\s+/).filter(Boolean).slice(0, MAX_WORDS);
    const found = this.admitted().filter(
      ({ hidden, searchText }) => !hidden && words.every((word) => searchText.includes(word)),
    );
    const begins = (text: string, word: string): boolean =>
      `\n${text}`.includes(`\n${word}`) || text.includes(` ${word}`);
    const ranked = found.map((provider) => ({
      provider,
      rank: words.filter((word) => begins(provider.searchText, word)).length,
      name: providerName(provider).toLowerCase(),
    }));
    ranked.sort((a, b) => b.rank - a.rank || (a.name < b.name ? -1 : 1));
    return { providers: ranked.slice(0, limit).map(({ provider }) => provider), total: found.length };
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
    return this.sources.reduce((sum, { version }) => sum + version, 0);
  }

  isBlocked(entityID: string): boolean {
    return this.blocked.includes(entityID);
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
    return Number.isFinite(time) ? time : undefined;
  }

  private admits({ entityID, validUntil = Infinity }: Provider): boolean {
    return validUntil > this.now() && !this.blocked.includes(entityID);
  }

  private admitted(): Provider[] {
    const all = this.sources
      .flatMap((source) => source.providers())
      .filter((provider) => this.admits(provider));
    return [...new Map(all.toReversed().map((provider) => [provider.entityID, provider])).values()];
  }
}
