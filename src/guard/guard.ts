import type { RequestListener } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { Agent, fetch } from 'undici';
import type { Clock } from '../clock.js';
import type { GuardConfig } from '../config/guard.js';
import { networkMatcher } from '../config/networks.js';
import { FairQueue } from '../fairness/fair-queue.js';
import { OpenRequests, STALL_CHECK_MS } from '../fairness/open-requests.js';
import type { Log } from '../log/log.js';
import { Connector, connectWith } from '../outbound/connector.js';
import { OutboundProxy } from '../outbound/proxy.js';
import { tlsOptions } from '../outbound/tls.js';
import { Authentication } from './admission.js';
import { answer, type Setup } from './answer.js';
import { Descriptions } from './descriptions.js';
import { Separation } from './separation.js';
import { Upstream } from './upstream.js';

/** A proxy that lets only admitted users search an endpoint's restricted resources. */
export interface Guard {
  handle: RequestListener;
  /** Reads the upstream's description again, as a timer also does. */
  refresh(): Promise<void>;
  /** Takes a new reading of the file, and gives the keys whose change needs a restart. If it throws, nothing has changed. */
  reload(config: GuardConfig): Promise<string[]>;
  close(): Promise<void>;
}

const STALLED_CLIENT_MS = 30_000;

/** Throws a `SetupError` if a key file cannot be read, or the upstream does not list what is to be guarded. */
export async function buildGuard(first: GuardConfig, log: Log, now: Clock = Date.now): Promise<Guard> {
  const { certificateAuthorities, proxy, noProxy } = first.network;
  const tls = await tlsOptions(certificateAuthorities);
  const agentOf = (connector: Connector): Agent =>
    new Agent({ connect: connectWith((url) => connector.open(url, ['http/1.1'])) });
  // The upstream is the centre's own, so it is never reached through the proxy.
  const dispatcher = agentOf(new Connector({ tls }));
  const toAggregators = proxy
    ? agentOf(new Connector({ tls, proxy: new OutboundProxy(proxy, noProxy) }))
    : dispatcher;
  const fetchFromAggregator = ((url: string, init: object) =>
    fetch(url, { ...init, dispatcher: toAggregators })) as typeof globalThis.fetch;
  const authentication = new Authentication(fetchFromAggregator, log, now);
  const slots = { limit: first.maxConcurrentRequests };
  const queue = new FairQueue(slots);

  async function prepare(config: GuardConfig, before?: Setup): Promise<Setup> {
    const authenticate = await authentication.prepare(config);
    const upstream = new Upstream(config, dispatcher, queue);
    const descriptions = new Descriptions(config, upstream, log, now);
    const same = before?.config.upstream === config.upstream ? before : undefined;
    await descriptions.load(same?.descriptions);
    const known = same?.separation.findings;
    const separation = new Separation(config, upstream, log, known);
    // A reload does not wait for the probe of an upstream that is known, so that an admission holds at once.
    const probing = separation.check(descriptions.described);
    if (!known) await probing;
    return {
      config,
      authenticate,
      isProxy: networkMatcher(config.trustedProxies),
      upstream,
      descriptions,
      separation,
    };
  }

  let setup = await prepare(first).catch(async (error: unknown) => {
    await dispatcher.destroy();
    throw error;
  });
  async function refresh(): Promise<void> {
    const { descriptions, separation } = setup;
    await descriptions.refresh();
    await separation.check(descriptions.described);
  }
  const startRefreshing = (): NodeJS.Timeout =>
    setInterval(() => void refresh(), setup.config.refreshSeconds * 1000).unref();
  let refreshTimer = startRefreshing();
  const open = new OpenRequests(STALLED_CLIENT_MS);
  const stallTimer = setInterval(() => open.dropStalled(), STALL_CHECK_MS).unref();

  return {
    handle: (request, response) =>
      void answer(request, response, setup, open, log).catch(() => response.destroy()),
    refresh,
    async reload(config) {
      setup = await prepare(config, setup);
      slots.limit = config.maxConcurrentRequests;
      queue.advance();
      clearInterval(refreshTimer);
      refreshTimer = startRefreshing();
      return (['listen', 'network'] as const).filter((key) => !isDeepStrictEqual(config[key], first[key]));
    },
    async close() {
      clearInterval(refreshTimer);
      clearInterval(stallTimer);
      await Promise.all([dispatcher.destroy(), toAggregators.destroy()]);
    },
  };
}
