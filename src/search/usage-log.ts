import type { Logger } from 'pino';
import { splitResourceId } from '../catalogue/model.js';
import { fingerprint } from '../crypto/secrets.js';
import type { Result, Search } from './model.js';

/** Log lines on how the service and each resource are used. Nothing in them leads to a user or opens a search. */
export class UsageLog {
  private readonly log: Logger;

  constructor(
    log: Logger,
    private readonly withQueries: boolean,
  ) {
    this.log = log.child({}, { level: 'info' });
  }

  search({ id, request: { query, queryType, language }, results }: Search): void {
    const line = { usage: 'search', ref: refOf(id), queryType, language, resources: results.length };
    this.log.info(this.withQueries ? { ...line, query } : line, 'search began');
  }

  /** One page of one resource, as the result before and after it. `ms` includes the wait in the queue. */
  result(
    { id }: Search,
    before: Result,
    { resourceId, count, total, state, failure, accessProblem }: Result,
    ms: number,
  ): void {
    const [endpoint, pid] = splitResourceId(resourceId);
    const outcome = failure?.code ?? accessProblem ?? state;
    const page = { start: before.next, hits: count - before.count, total, outcome, ms: Math.round(ms) };
    this.log.info({ usage: 'result', ref: refOf(id), endpoint, pid, ...page }, 'resource answered');
  }
}

/** Ties the lines of one search together. Its id would open it, and stands beside the account in audit lines. */
const refOf = (searchId: string): string => fingerprint('usage', searchId).slice(0, 12);
