import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../clock.js';
import type { Config } from '../config/schema.js';
import { messageOf, UpstreamError } from '../errors.js';
import type { Log } from '../log/log.js';
import type { HttpClient } from '../outbound/http-client.js';
import type { SruClient } from '../outbound/sru-client.js';
import { describeEndpoint } from '../sru/explain.js';
import type { EndpointDescription } from '../sru/model.js';
import type { Catalogue } from './catalogue.js';
import type { Endpoint, Resource, Scan } from './model.js';
import { readRegistry } from './registry.js';

export interface ScannerParts {
  config: Config;
  catalogue: Catalogue;
  http: HttpClient;
  sru: SruClient;
  /** Whether this node is the one that scans. */
  isScanner: () => Promise<boolean>;
  now: Clock;
  log: Log;
  signal: AbortSignal;
}

const RESCAN_PAUSE_MS = 300_000;
/** A search waits so long for a scan that it has caused. */
const RESCAN_PATIENCE_MS = 10_000;
const FIRST_RETRY_MS = 15_000;
const LONGEST_RETRY_MS = 3_600_000;
/** A legacy scan is many requests, which together may take this many times the limit of one. */
const WHOLE_SCAN_FACTOR = 10;

/**
 * Throws the first time an endpoint reports an older SRU version or no resources. A transient error can look like that,
 * so a second scan must confirm it.
 */
function rejectUnconfirmedDowngrade(
  last: Scan | undefined,
  { sruVersion, resources }: EndpointDescription,
): void {
  if (!last?.description || last.failure?.code === 'bad-reply') return;
  const emptied = resources.length === 0 && last.description.resources.length > 0;
  if (!emptied && sruVersion >= last.description.sruVersion) return;
  throw new UpstreamError(
    'bad-reply',
    emptied ? 'it suddenly lists no resources' : `it suddenly speaks only SRU ${sruVersion}`,
  );
}

/** Keeps the catalogue up to date. Each endpoint is scanned on its own, so a slow one delays no other. */
export class Scanner {
  private readonly running = new Map<string, Promise<void>>();
  /** What this process has scanned. Everything else is due at once, because a restart often follows a change. */
  private readonly seen = new Set<string>();

  private readonly rescans = new Map<string, { at: number; done: Promise<void> }>();

  constructor(private readonly parts: ScannerParts) {}

  /** Starts whatever is due, unless another node is the one that scans. */
  async tick(): Promise<void> {
    const { config, catalogue, isScanner } = this.parts;
    if (!(await isScanner())) return;
    const { registry } = catalogue;
    const url = config.registry?.url;
    if (url && this.isDue('registry', registry?.attemptedAt, registry?.problem ? 3 : 0)) {
      void this.start('registry', () => this.readRegistry(url));
    }
    this.scanDueEndpoints();
  }

  scanAllAgain(): void {
    this.seen.clear();
  }

  /**
   * For a request that `mayLackProof`. Reads the description again, and gives the resource if that now restricts it in
   * another way. After a scan that explains nothing, the endpoint is left alone for a while.
   */
  async restrictedSince({ id, restriction, endpoint: { url } }: Resource): Promise<Resource | undefined> {
    const { catalogue, now } = this.parts;
    const restricted = (): Resource | undefined => {
      const resource = catalogue.snapshot.resources.get(id);
      return resource?.restriction === 'none' || resource?.restriction === restriction ? undefined : resource;
    };
    const scanAgain = async (): Promise<void> => {
      // One that is under way may have begun before the change.
      await this.running.get(url);
      const endpoint = catalogue.snapshot.endpoints.find((other) => other.url === url);
      if (endpoint && !restricted())
        await (this.running.get(url) ?? this.start(url, () => this.scan(endpoint)));
      if (restricted()) this.rescans.delete(url);
    };
    if (restricted()) return restricted();
    let rescan = this.rescans.get(url);
    if (!rescan || now() - rescan.at > RESCAN_PAUSE_MS) {
      const done = Promise.race([scanAgain(), sleep(RESCAN_PATIENCE_MS, undefined, { ref: false })]);
      this.rescans.set(url, (rescan = { at: now(), done }));
    }
    await rescan.done;
    return restricted();
  }

  /** Resolves when no scan is running. */
  async idle(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running.values());
  }

  private scanDueEndpoints(): void {
    for (const endpoint of this.parts.catalogue.snapshot.endpoints) {
      const { url, scan } = endpoint;
      if (this.isDue(url, scan?.attemptedAt, scan?.failure?.inARow ?? 0))
        void this.start(url, () => this.scan(endpoint));
    }
  }

  private isDue(name: string, attemptedAt: number | undefined, failures: number): boolean {
    if (this.running.has(name) || this.parts.signal.aborted) return false;
    const retry = failures > 0 ? Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), LONGEST_RETRY_MS) : Infinity;
    const wait = Math.min(retry, this.parts.config.scan.intervalMinutes * 60_000);
    return !this.seen.has(name) || this.parts.now() - (attemptedAt ?? 0) >= wait;
  }

  private start(name: string, work: () => Promise<void>): Promise<void> {
    const { log, signal } = this.parts;
    this.seen.add(name);
    const done = work().catch((err: unknown) => {
      if (!signal.aborted) log.error({ err, source: name }, 'scan could not be stored');
    });
    const ended = done.finally(() => this.running.delete(name));
    this.running.set(name, ended);
    return ended;
  }

  private async readRegistry(url: string): Promise<void> {
    const { config, catalogue, http, now, log, signal } = this.parts;
    let endpoints = catalogue.registry?.endpoints ?? [];
    let problem: string | undefined;
    try {
      endpoints = await readRegistry(http, url, config.scan.timeoutSeconds * 1000, signal);
    } catch (error) {
      signal.throwIfAborted();
      problem = messageOf(error);
      log.warn({ registry: url, problem }, 'registry could not be read');
    }
    await catalogue.recordRegistry(url, { attemptedAt: now(), endpoints, problem });
    this.scanDueEndpoints();
  }

  private async scan(endpoint: Endpoint): Promise<void> {
    const { config, catalogue, sru, now, log, signal } = this.parts;
    const timeoutMs = config.scan.timeoutSeconds * 1000;
    const began = performance.now();
    let requests = 0;
    let slowestMs = 0;
    let requestsMs = 0;
    let outcome: Partial<Scan>;
    try {
      const description = await describeEndpoint((parameters) => {
        if (performance.now() - began > timeoutMs * WHOLE_SCAN_FACTOR)
          throw new UpstreamError('timeout', 'the whole scan');
        requests++;
        const sentAt = performance.now();
        return sru.describe(endpoint, parameters, { timeoutMs, signal }).finally(() => {
          const ms = performance.now() - sentAt;
          requestsMs += ms;
          slowestMs = Math.max(slowestMs, ms);
        });
      }, sru.limitFor(endpoint));
      rejectUnconfirmedDowngrade(endpoint.scan, description);
      outcome = { description, describedAt: now() };
    } catch (error) {
      signal.throwIfAborted();
      const { code, message } =
        error instanceof UpstreamError ? error : new UpstreamError('internal', messageOf(error));
      outcome = {
        ...endpoint.scan,
        failure: {
          code,
          message,
          inARow: (endpoint.scan?.failure?.inARow ?? 0) + 1,
          since: endpoint.scan?.failure?.since ?? now(),
        },
      };
      log.warn({ endpoint: endpoint.url, problem: message }, 'endpoint could not be scanned');
    }
    await catalogue.recordScan(endpoint.url, {
      ...outcome,
      attemptedAt: now(),
      durationMs: performance.now() - began,
      requestsMs,
      slowestMs,
      requests,
    });
  }
}
