import type { Config } from '../config/schema.js';
import { fairShare } from '../fairness/fair-share.js';
import { withinLimit } from '../sru/description-limit.js';
import type { Scan } from './model.js';

/** The latest scan of each endpoint. When the catalogue is full, the endpoints that list the most lose resources. */
export class Scans {
  private readonly byUrl = new Map<string, { scan: Scan; weight: number }>();

  constructor(private readonly limits: Config['limits']) {}

  get(url: string): Scan | undefined {
    return this.byUrl.get(url)?.scan;
  }

  set(url: string, scan: Scan): void {
    this.keep(url, scan, this.limits.resourcesPerEndpoint);
    const weights = [...this.byUrl.values()].map(({ weight }) => weight);
    const share = fairShare(weights, this.limits.catalogueResources);
    for (const [other, kept] of this.byUrl) if (kept.weight > share) this.keep(other, kept.scan, share);
  }

  keepOnly(urls: Set<string>): void {
    for (const url of this.byUrl.keys()) if (!urls.has(url)) this.byUrl.delete(url);
  }

  private keep(endpointUrl: string, scan: Scan, max: number): void {
    const { description } = scan;
    const { resources, weight, omitted } = withinLimit(description?.resources ?? [], { endpointUrl, max });
    const cut = description && { ...description, resources, omitted: (description.omitted ?? 0) + omitted };
    this.byUrl.set(endpointUrl, { scan: { ...scan, description: cut }, weight });
  }
}
