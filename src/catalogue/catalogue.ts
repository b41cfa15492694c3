import type { Config, EndpointConfig } from '../config/schema.js';
import { Documents, type DocumentStorage } from '../database/documents.js';
import type { Database } from '../database/tables.js';
import { badRequest, HttpError, retryAfter } from '../errors.js';
import { inEnglish } from '../sru/languages.js';
import { resourceDescription, withDescendants } from '../sru/model.js';
import {
  splitResourceId,
  toResource,
  type Endpoint,
  type Institution,
  type Licence,
  type Resource,
  type Scan,
} from './model.js';
import { institutionAt, type RegistryState } from './registry.js';
import { Scans } from './scans.js';
import { DAY_MS } from '../units.js';

/** The catalogue at one moment. It is immutable, so values derived from it can be cached per snapshot. */
export interface Snapshot {
  endpoints: Endpoint[];
  /** All resources by id, including sub-resources. */
  resources: Map<string, Resource>;
}

/** A registry may drop an endpoint by mistake, so its last description is kept this long. */
const KEEP_UNLISTED_MS = 30 * DAY_MS;

/** Which endpoints exist and what they offer: the configuration and the registry, joined with the scans. */
export class Catalogue {
  registry: RegistryState | undefined;
  private readonly scans: Scans;
  private readonly database: Database;
  private readonly storedRegistry: Documents<RegistryState>;
  private current: Snapshot | undefined;
  /** The endpoint that was built from each scan, so that one new scan does not rebuild every endpoint's resources. */
  private built = new WeakMap<Scan, Endpoint>();
  private wasReady = false;
  private readonly licences = new Map<string, Map<string, Licence>>();

  constructor(
    private readonly config: Config,
    storage: DocumentStorage,
  ) {
    this.database = storage.database;
    this.scans = new Scans(config.limits);
    this.storedRegistry = new Documents(storage, {
      name: 'registry',
      lifetimeMs: 3650 * DAY_MS,
      maxMegabytes: 32,
    });
  }

  get snapshot(): Snapshot {
    return (this.current ??= this.build());
  }

  /** True once a stored catalogue is being served, or the first scan of every endpoint has ended. */
  get ready(): boolean {
    const registryTried = !this.config.registry || this.registry !== undefined;
    return (this.wasReady ||= registryTried && this.snapshot.endpoints.every(({ scan }) => scan));
  }

  requireReady(): void {
    if (!this.ready)
      throw new HttpError(
        503,
        'not_ready',
        'The endpoints are still being scanned. Try again shortly.',
        retryAfter(5),
      );
  }

  /** The resources that have these ids. Unknown ids are passed over, unless all are unknown. */
  find(ids: string[]): Resource[] {
    const known = [...new Set(ids)].flatMap((id) => this.snapshot.resources.get(id) ?? []);
    if (known.length > 0) return known;
    this.requireReady();
    throw badRequest(
      'No known resource was chosen. A resource\'s id is its endpoint\'s URL, "#" and its pid, as /rest/resources lists it.',
    );
  }

  /**
   * Looks a resource up. A stored result may name one that has since left the catalogue, which gets a minimal
   * description.
   */
  describe(id: string): Resource {
    const [url, pid] = splitResourceId(id);
    return (
      this.snapshot.resources.get(id) ?? {
        ...toResource(resourceDescription({ pid }), this.endpointAt(url)),
        isUnlisted: true,
      }
    );
  }

  /** Replaces the licences of all endpoints. */
  useLicences(licences: Licence[]): void {
    for (const byPid of this.licences.values()) byPid.clear();
    for (const licence of licences) {
      const [url, pid] = splitResourceId(licence.resource);
      this.licencesAt(url).set(pid, licence);
    }
  }

  /** Takes up a change of the configured endpoints. */
  reconfigure(): void {
    this.built = new WeakMap();
    this.scans.keepOnly(this.listedUrls());
    this.current = undefined;
  }

  /** Loads newer scans from the database: at startup, and when another node has scanned. */
  async load(): Promise<void> {
    const registry = this.config.registry && (await this.storedRegistry.get(this.config.registry.url));
    if (registry && registry.attemptedAt > (this.registry?.attemptedAt ?? 0)) {
      this.useRegistry(registry);
    }
    const stamps = await this.database.selectFrom('endpoints').select(['url', 'attempted_at']).execute();
    const listed = this.listedUrls();
    for (const { url, attempted_at } of stamps) {
      if (!listed.has(url) || attempted_at <= (this.scans.get(url)?.attemptedAt ?? 0)) continue;
      // Scans are read one at a time, because together they may be far larger than what is kept of them.
      const row = await this.database
        .selectFrom('endpoints')
        .select('scan')
        .where('url', '=', url)
        .executeTakeFirst();
      if (row) this.scans.set(url, JSON.parse(row.scan) as Scan);
      this.current = undefined;
    }
  }

  /** Loads the stored catalogue, which counts as ready if it offers anything. */
  async restore(): Promise<void> {
    await this.load();
    this.wasReady = this.snapshot.resources.size > 0;
  }

  /** The scan is used even if it cannot be stored. */
  async recordScan(url: string, scan: Scan): Promise<void> {
    const row = { scan: JSON.stringify(scan), attempted_at: scan.attemptedAt };
    this.scans.set(url, JSON.parse(row.scan) as Scan);
    this.current = undefined;
    await this.database
      .insertInto('endpoints')
      .values({ url, ...row })
      .onConflict((conflict) => conflict.column('url').doUpdateSet(row))
      .execute();
  }

  async recordRegistry(url: string, state: RegistryState): Promise<void> {
    this.useRegistry(state);
    await this.storedRegistry.put(url, state, 'registry');
    await this.database
      .deleteFrom('endpoints')
      .where('attempted_at', '<', state.attemptedAt - KEEP_UNLISTED_MS)
      .where('url', 'not in', ['', ...this.listedUrls()])
      .execute();
  }

  private licencesAt(url: string): Map<string, Licence> {
    const byPid = this.licences.get(url) ?? new Map<string, Licence>();
    this.licences.set(url, byPid);
    return byPid;
  }

  private useRegistry(state: RegistryState): void {
    this.registry = state;
    this.reconfigure();
  }

  private listedUrls(): Set<string> {
    const own = this.config.endpoints;
    const urls = new Set([
      ...own.filter(({ overrideOnly }) => !overrideOnly).map(({ url }) => url),
      ...(this.registry?.endpoints.map(({ url }) => url) ?? []),
    ]);
    for (const { url, enabled } of own) if (!enabled) urls.delete(url);
    return urls;
  }

  private endpointAt(url: string, registered?: Institution): Endpoint {
    const own: Partial<EndpointConfig> = this.config.endpoints.find((endpoint) => endpoint.url === url) ?? {};
    const known = registered ?? institutionAt(url);
    return {
      url,
      configured: own.url !== undefined,
      registered: registered !== undefined,
      institution: {
        name: own.institution ?? inEnglish(own.institutionNames ?? {}) ?? known.name,
        names: own.institutionNames,
        website: own.website ?? known.website,
        consortium: own.consortium ?? known.consortium,
      },
      tokenHeader: own.tokenHeader ?? 'Authentication',
      maxConcurrentRequests: own.maxConcurrentRequests ?? this.config.search.maxConcurrentRequests,
      maxHitsPerResource: own.maxHitsPerResource,
      delegatedAccess: own.delegatedAccess ?? true,
      permissionsRequired: own.permissionsRequired ?? [],
      permissionsDesired: own.permissionsDesired ?? [],
      owners: own.owners ?? [],
      licences: this.licencesAt(url),
      scan: this.scans.get(url),
      resources: [],
    };
  }

  private build(): Snapshot {
    const registered = new Map(this.registry?.endpoints.map(({ url, institution }) => [url, institution]));
    const endpoints = [...this.listedUrls()].map((url) => {
      const scan = this.scans.get(url);
      const known = scan && this.built.get(scan);
      if (known) return known;
      const endpoint = this.endpointAt(url, registered.get(url));
      if (scan) this.built.set(scan, endpoint);
      endpoint.resources =
        endpoint.scan?.description?.resources.map((resource) => toResource(resource, endpoint)) ?? [];
      return endpoint;
    });
    const all = withDescendants(endpoints.flatMap(({ resources }) => resources));
    return { endpoints, resources: new Map(all.map((resource) => [resource.id, resource])) };
  }
}
