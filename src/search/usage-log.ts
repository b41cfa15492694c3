import type { Logger } from 'pino';
import { splitResourceId } from '../catalogue/model.js';
import { fingerprint } from '../crypto/secrets.js';
import type { Result, Search } from './model.js';

/** Logs how the service and each resource are used. No line identifies a user or gives access to a search. */
export class UsageLog {
  private readonly log: Logger;

  constructor(
    log: Logger,
    private readonly withQueries: boolean,
  ) {
    this.log = log.child({}, { level: 'info' });
  }

  search(id: string, { query, queryType, language }: Search['request'], resources: number): void {
    const line = { usage: 'search', ref: refOf(id), queryType, language, resources };
    this.log.info(this.withQueries ? { ...line, query } : line, 'search began');
  }

  /** Logs one page of one resource, given the result before and after it. `ms` includes the wait in the queue. */
  result(
    { id }: Pick<Search, 'id'>,
    before: Result,
    { resourceId, count, total, state, failure, accessProblem }: Result,
    ms: number,
  ): void {
    const [endpoint, pid] = splitResourceId(resourceId);
    const outcome = failure?.code ?? accessProblem ?? state;
    const page = { start: before.next, hits: count - before.count, total, outcome, ms: Math.round(ms) };
    this.log.info({ usage: 'result', ref: refOf(id), endpoint, resource: pid, ...page }, 'resource answered');
  }
}

/**
 * A hash that links the log lines of one search. The id itself would give access to the search, and audit lines show it
 * next to the account.
 */
const refOf = (searchId: string): string => fingerprint('usage', searchId).slice(0, 12);
