import type { Identity } from '../identity/identity.js';
import type { Log } from '../log/log.js';
import type { PageRequest } from './fetching/page.js';

/** Gives a function that logs the first token that a run sends to each endpoint. */
export function tokenAudit(
  search: string,
  { user, credential }: Identity,
  log: Log,
  endpointsGivenUserID: Set<string>,
): PageRequest['onToken'] {
  const audited = new Set<string>();
  return ({ resource: { endpoint } }, kid) => {
    if (audited.has(endpoint.url)) return;
    audited.add(endpoint.url);
    const userID = endpointsGivenUserID.has(endpoint.url) ? user?.userID : undefined;
    log.info(
      {
        audit: 'endpoint-token',
        search,
        endpoint: endpoint.url,
        account: user?.account,
        userID,
        credential,
        kid,
      },
      'endpoint token sent',
    );
  };
}
