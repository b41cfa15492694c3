import { setMaxListeners } from 'node:events';
import type { DestinationStream, Logger } from 'pino';
import { Catalogue } from './catalogue/catalogue.js';
import { Scanner } from './catalogue/scanner.js';
import type { Clock } from './clock.js';
import { joinCluster, type Cluster } from './cluster/cluster.js';
import { isPostgresUrl, type Config, type LastReload } from './config/schema.js';
import { siteOf, type Site } from './config/site.js';
import { loadServerSecret, pseudonyms } from './crypto/secrets.js';
import type { Documents, DocumentStorage } from './database/documents.js';
import { DatabaseHealth } from './database/health.js';
import { Locks } from './database/locks.js';
import { openDatabase } from './database/open.js';
import type { Database } from './database/tables.js';
import { BearerSecrets } from './delegation/bearer-secrets.js';
import { Grants } from './delegation/grants.js';
import { rateLimit, type RateLimit } from './fairness/rate-limit.js';
import { TimeSlicer } from './fairness/time-slicer.js';
import { Accounts } from './identity/accounts.js';
import { Federation } from './identity/federation/federation.js';
import { ScopeStore } from './identity/federation/scope-store.js';
import { RemovedProviders } from './identity/removed-providers.js';
import { loadService, type Service } from './identity/saml/service.js';
import { Sessions } from './identity/sessions.js';
import { Budgets } from './licences/budgets.js';
import { Enforcer } from './licences/enforcer.js';
import { Holders } from './licences/holders.js';
import { Invitations } from './licences/invitations.js';
import { Licences } from './licences/licences.js';
import { Notices } from './licences/notices.js';
import { persons } from './licences/person.js';
import { Requests } from './licences/requests.js';
import { standingsIn } from './licences/standings.js';
import { createLog } from './log/log.js';
import { LogOutput } from './log/output.js';
import { Outbox } from './mail/outbox.js';
import { HttpClient } from './outbound/http-client.js';
import { SruClient } from './outbound/sru-client.js';
import { tlsOptions } from './outbound/tls.js';
import { DecisionPoint } from './permissions/decision-point.js';
import { Groups } from './permissions/groups.js';
import { permissionsByRoles } from './permissions/roles.js';
import { clientNetwork } from './fairness/client-network.js';
import { Credentials } from './delegation/credentials.js';
import { SavedResults } from './saved/saved-results.js';
import { TakeDowns } from './saved/take-downs.js';
import { Fetcher } from './search/fetching/fetcher.js';
import { PageReader } from './search/fetching/page-reader.js';
import { Sender } from './search/fetching/sender.js';
import { handOversIn, type HandOver } from './search/hand-over.js';
import { Engine } from './search/engine.js';
import { Searches } from './search/searches.js';
import { Logins } from './health/logins.js';
import type { Statistics } from './health/statistics.js';
import { UsageLog } from './search/usage-log.js';
import { EndpointTokens } from './tokens/endpoint-tokens.js';
import { KeyChoice } from './tokens/key-choice.js';
import { KeyRing } from './tokens/key-ring.js';

export interface BuildOptions {
  now?: Clock;
  /** Where log lines go in place of standard output. */
  logTo?: DestinationStream;
}

export interface Parts {
  config: Config;
  lastReload: LastReload;
  site: Site;
  log: Logger;
  /** Present when the log goes to standard output. */
  logOutput: LogOutput | undefined;
  now: Clock;
  /** Aborts when the service closes. */
  signal: AbortSignal;
  slicer: TimeSlicer;
  database: Database;
  databaseHealth: DatabaseHealth;
  storage: DocumentStorage;
  cluster: Cluster;
  http: HttpClient;
  keys: KeyRing;
  keyChoice: KeyChoice;
  samlService: Service | undefined;
  federation: Federation;
  removedProviders: RemovedProviders;
  scopeStore: ScopeStore;
  accounts: Accounts;
  sessions: Sessions;
  countLogin: (address: string) => Promise<void>;
  countHandOver: RateLimit;
  catalogue: Catalogue;
  scanner: Scanner;
  secrets: BearerSecrets;
  grants: Grants;
  groups: Groups;
  decisions: DecisionPoint;
  credentials: Credentials;
  licences: Licences;
  budgets: Budgets;
  requests: Requests;
  holders: Holders;
  invitations: Invitations;
  notices: Notices | undefined;
  statistics: Statistics;
  logins: Logins;
  fetcher: Fetcher;
  searches: Searches;
  engine: Engine;
  handOvers: Documents<HandOver>;
  saved: SavedResults;
  takeDowns: TakeDowns;
}

/** Builds every part from the configuration. Files are read before the database is opened, so a wrong one leaves nothing open. */
export async function buildParts(
  config: Config,
  { now = Date.now, logTo }: BuildOptions,
  signal: AbortSignal,
): Promise<Parts> {
  setMaxListeners(0, signal);
  const destination = logTo ?? new LogOutput();
  const logOutput = destination instanceof LogOutput ? destination : undefined;
  const log = createLog(config.logLevel, destination);
  const http = await HttpClient.create(config.network, log);
  const federation = await Federation.open({ config, http, now, log, signal });
  const [keys, deriveKey, samlService] = await Promise.all([
    KeyRing.open(config.keysDirectory),
    loadServerSecret(config.keysDirectory),
    config.login.saml && loadService(config, config.login.saml),
  ]);
  const database = await openDatabase(config.database);
  const locks = new Locks(database, isPostgresUrl(config.database));
  const storage = { database, now, pseudonymOf: pseudonyms(deriveKey) };
  const site = siteOf(config.publicUrl);
  const slicer = new TimeSlicer();
  const catalogue = new Catalogue(config, storage);
  const cluster = joinCluster(config, storage, locks, catalogue, log);
  const { statistics, store, slotsOf, isScanner, countUse } = cluster;
  const limitRate = (what: string, perMinute: number, kind = what): RateLimit =>
    rateLimit(what, perMinute, now, countUse && ((caller) => countUse(kind, caller)));

  const endpointTokens = new EndpointTokens(config, keys, deriveKey, now);
  const keyChoice = new KeyChoice(keys, database, now);
  const accounts = new Accounts(database, federation, now);
  const scopeStore = new ScopeStore(database, federation, now);
  const sessions = new Sessions(config, accounts, deriveKey, now);
  const limitLogins = limitRate('logins', config.limits.loginsPerMinute);
  const countSearch = limitRate('searches', config.limits.searchesPerMinute);

  const sru = new SruClient(http, config, slicer);
  const scanner = new Scanner({ config, catalogue, http, sru, isScanner, now, log, signal });

  const secrets = new BearerSecrets(config, database, deriveKey, now);
  const groups = new Groups(database, locks, now);
  const decisions = new DecisionPoint(database, locks, groups, config.limits.registeredResourcesPerUser);

  const licences = new Licences(database, locks, catalogue, cluster.licenceLagMs);
  const personOf = persons(deriveKey);
  const budgets = new Budgets(database, locks, personOf, now);
  const outbox =
    config.mail &&
    new Outbox(config.mail, await tlsOptions(config.network.certificateAuthorities), database, now, log);
  const notices = outbox && new Notices(outbox, database, catalogue, site, now);
  const requestParts = { database, locks, licences, federation, notices, personOf, now };
  const enforcer = new Enforcer(licences, budgets);

  const fetcher = new Fetcher({
    config,
    sru,
    sender: new Sender(config, sru, endpointTokens, keyChoice, new PageReader(slicer)),
    statistics,
    scanner,
    slotsOf,
    now,
    signal,
  });
  const usageLog = config.usageLog.enabled ? new UsageLog(log, config.usageLog.queries) : undefined;
  const engine = new Engine({ config, fetcher, scanner, enforcer, statistics, usageLog, countSearch, now });
  const searches = new Searches({ config, engine, catalogue, licences, store, slicer });

  await Promise.all([catalogue.restore(), keyChoice.synchronise(), scopeStore.load(), licences.refresh()]);
  return {
    ...{ config, site, log, now, signal, slicer, database, storage, http },
    ...{ keys, keyChoice, samlService, federation, accounts, sessions, catalogue, scanner },
    ...{ secrets, groups, decisions, licences, budgets, statistics, fetcher, engine, searches },
    ...{ notices, requests: new Requests(requestParts), holders: new Holders(requestParts) },
    invitations: new Invitations(database, licences, personOf, now),
    ...{ cluster, logOutput, scopeStore, databaseHealth: new DatabaseHealth(database) },
    removedProviders: new RemovedProviders({ config, accounts, federation, now, log }),
    countLogin: (address) => limitLogins(clientNetwork(address)),
    countHandOver: limitRate('searches', config.limits.searchesPerMinute, 'hand-overs'),
    grants: new Grants(config, database, locks, secrets, now),
    credentials: new Credentials(
      accounts,
      secrets,
      endpointTokens,
      permissionsByRoles(config, groups),
      standingsIn(database, licences, personOf, now),
      now,
    ),
    lastReload: { needRestart: [] },
    logins: new Logins(statistics, now),
    handOvers: handOversIn(storage),
    takeDowns: new TakeDowns({ database, decisions }),
    saved: new SavedResults({
      config,
      database,
      locks,
      slicer,
      decisions,
      searches,
      licences,
      catalogue,
      now,
    }),
  };
}
