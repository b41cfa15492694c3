import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Catalogue } from '../../catalogue/catalogue.js';
import { codeOf } from '../../config/error.js';
import { badRequest, Refusal, retryAfter } from '../../http/refusal.js';
import { Turns } from '../../http/turns.js';
import type { Hit } from '../../sru/model.js';
import { bytesOf, hitsOf, type Result } from '../model.js';
import { asBuffer } from '../thread-bytes.js';
import { downloadHeaders, writeExport, type ExportJob } from './formats.js';

/** The hits of one resource, which are read only when their turn has come. */
export interface ExportSource {
  languages: string[];
  bytes: number;
  hits(): Hit[];
}

export interface Download {
  headers: Record<string, string>;
  body: Buffer;
}

/** A larger export would keep other requests waiting, so it is made in a thread. */
const INLINE_BYTES = 100_000;
const MAX_WAITING = 20;
const WORKER_MEGABYTES = 1024;

export function sourcesOf(results: Result[], catalogue: Catalogue): ExportSource[] {
  return results.map((result) => ({
    languages: catalogue.describe(result.resourceId).languages,
    bytes: bytesOf(result),
    hits: () => hitsOf(result),
  }));
}

async function inWorker(workerData: ExportJob): Promise<Buffer> {
  const resourceLimits = { maxOldGenerationSizeMb: WORKER_MEGABYTES };
  const worker = new Worker(new URL('worker.js', import.meta.url), {
    workerData,
    execArgv: [],
    resourceLimits,
  });
  try {
    const [bytes] = (await once(worker, 'message')) as [Uint8Array];
    return asBuffer(bytes);
  } catch (error) {
    if (codeOf(error) !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
    throw badRequest(
      'These are too many hits for one file. Download one resource at a time, or choose text.',
    );
  }
}

/** Makes downloads: small ones at once, and large ones one after another. */
export class Exporter {
  private readonly turns = new Turns();
  private waiting = 0;

  async export(
    sources: ExportSource[],
    search: { query: string; language?: string },
    wish: Pick<ExportJob, 'format' | 'filterLanguage'>,
  ): Promise<Download> {
    const { format, filterLanguage } = wish;
    const headers = downloadHeaders(search.query, format);
    const job = (): ExportJob => {
      const parts = sources.map((source) => ({ languages: source.languages, hits: source.hits() }));
      return { parts, format, filterLanguage, searchLanguage: search.language };
    };
    if (sources.reduce((sum, { bytes }) => sum + bytes, 0) <= INLINE_BYTES)
      return { headers, body: await writeExport(job()) };

    if (this.waiting >= MAX_WAITING)
      throw new Refusal(
        503,
        'overloaded',
        'Too many downloads are being made. Try again shortly.',
        retryAfter(10),
      );
    this.waiting++;
    const endTurn = await this.turns.wait('export');
    try {
      return { headers, body: await inWorker(job()) };
    } finally {
      this.waiting--;
      endTurn();
    }
  }
}
