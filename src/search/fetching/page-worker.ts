import { parentPort } from 'node:worker_threads';
import { RequestFailure } from '../../http/failure.js';
import { asBuffer, ownMemoryOf } from '../thread-bytes.js';
import { readPage, type PageSource } from './page.js';
import type { ThreadOutcome } from './page-thread.js';

function outcomeOf(source: PageSource): ThreadOutcome {
  try {
    return readPage(source);
  } catch (error) {
    if (!(error instanceof RequestFailure)) throw error;
    const { code, detail, status, waitMs } = error;
    return { failure: { code, detail, status, waitMs } };
  }
}

parentPort?.on('message', (source: PageSource) => {
  source.reply.body = asBuffer(source.reply.body);
  const outcome = outcomeOf(source);
  parentPort?.postMessage(outcome, 'page' in outcome ? ownMemoryOf(outcome.page.hits) : []);
});
