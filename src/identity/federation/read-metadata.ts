import { Worker } from 'node:worker_threads';
import type { Entities } from './entities.js';
import type { MetadataFile } from './worker.js';

const TIMEOUT_MS = 120_000;

/** Verifies and reads a metadata file in a thread of its own. Rejects with the reason if the file is unusable. */
export function readMetadata(file: MetadataFile, signal?: AbortSignal): Promise<Entities> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    const batches: Entities[] = [];
    // The parsed aggregate already takes much memory, so the thread gets little room for garbage.
    const resourceLimits = { maxYoungGenerationSizeMb: 4, maxOldGenerationSizeMb: 256 };
    const worker = new Worker(new URL('worker.js', import.meta.url), {
      workerData: file,
      execArgv: [],
      resourceLimits,
    });
    const stop = (): void => void worker.terminate();
    signal?.addEventListener('abort', stop);
    const timer = setTimeout(stop, TIMEOUT_MS);
    worker
      .on('message', (batch: Entities) => batches.push(batch))
      .on('error', reject)
      .on('exit', (code) => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', stop);
        const [first] = batches;
        if (code !== 0 || !first)
          reject(new Error(`reading it was stopped, or took over ${TIMEOUT_MS / 1000} s`));
        else
          resolve({
            ...first,
            providers: batches.flatMap(({ providers }) => providers),
            unusable: batches.flatMap(({ unusable }) => unusable),
            skipped: batches.flatMap(({ skipped }) => skipped),
          });
      });
  });
}
