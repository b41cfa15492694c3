import { createServer, type Server } from 'node:http';
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Parts } from './parts.js';
import { expiriesOf } from './health/expiries.js';
import { healthOf, STATES, type Health } from './health/endpoint-health.js';

/** Prometheus metrics, for a listener of their own. No label holds a query or a user. */
export function metricsServer(parts: Parts): Server {
  const { statistics, engine, catalogue, federation, databaseHealth, logOutput } = parts;
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  const metric = (name: string, help: string): { name: string; help: string; registers: Registry[] } => ({
    name: `fcs_${name}`,
    help,
    registers: [registry],
  });

  const byEndpoint = { labelNames: ['endpoint'], buckets: [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30] };
  const requests = new Counter({
    ...metric('endpoint_requests_total', 'Search requests by outcome'),
    labelNames: ['endpoint', 'outcome'],
  });
  const duration = new Histogram({
    ...metric('endpoint_request_duration_seconds', 'Time from sending to the read reply'),
    ...byEndpoint,
  });
  const queueing = new Histogram({
    ...metric('endpoint_queue_duration_seconds', 'Time spent waiting for a slot'),
    ...byEndpoint,
  });
  statistics.onRequest = ({ url: endpoint, ms, queueMs, failure, diagnostics }) => {
    requests.inc({ endpoint, outcome: failure ?? (diagnostics.length > 0 ? 'diagnostic' : 'ok') });
    duration.observe({ endpoint }, ms / 1000);
    queueing.observe({ endpoint }, queueMs / 1000);
  };

  const gauge = (name: string, help: string, read: () => number | Promise<number>): unknown =>
    new Gauge({
      ...metric(name, help),
      async collect() {
        this.set(await read());
      },
    });
  const endpointGauge = (name: string, help: string, read: (health: Health) => boolean): unknown =>
    new Gauge({
      ...metric(`endpoint_${name}`, help),
      labelNames: ['endpoint'],
      collect() {
        this.reset();
        for (const endpoint of catalogue.snapshot.endpoints)
          this.set({ endpoint: endpoint.url }, Number(read(healthOf(parts, endpoint))));
      },
    });
  new Counter({
    ...metric('searches_total', 'Searches begun on this node'),
    collect() {
      this.reset();
      this.inc(statistics.searchesHere);
    },
  });
  gauge('database_up', '1 if the database takes writes', async () =>
    Number(!(await databaseHealth.problem())),
  );
  gauge(
    'log_lines_lost',
    'Log lines that could not be written since the start',
    () => logOutput?.lostLines ?? 0,
  );
  gauge('pending_requests', 'Requests queued or in flight', () => engine.pending());
  gauge('identity_providers', 'Providers in usable metadata', () =>
    federation.status().reduce((sum, { providers }) => sum + providers, 0),
  );
  gauge(
    'metadata_sources_failing',
    'Metadata sources whose last refresh failed',
    () => federation.status().filter(({ problem }) => problem).length,
  );
  gauge('registry_failing', '1 if the Centre Registry could not be read', () =>
    Number(!!catalogue.registry?.problem),
  );
  endpointGauge(
    'up',
    '0 if its last scan or its latest searches failed, or it is being skipped',
    ({ state }) => STATES[state].isUp,
  );
  endpointGauge('tokens_refused', '1 if it refused the latest token', ({ refusesTokens }) => refusesTokens);
  endpointGauge(
    'key_lagging',
    '1 if it last took an older signing key',
    ({ keyProblem }) => keyProblem !== undefined,
  );
  new Gauge({
    ...metric('expiry_timestamp_seconds', 'When a certificate or login metadata expires'),
    labelNames: ['kind', 'name'],
    collect() {
      this.reset();
      for (const { kind, name, expiresAt } of expiriesOf(parts)) this.set({ kind, name }, expiresAt / 1000);
    },
  });

  const server = createServer((request, response) => {
    if (request.url?.split('?')[0] !== '/metrics')
      return void response.writeHead(404).end('Metrics are at /metrics.\n');
    registry.metrics().then(
      (text) => response.writeHead(200, { 'content-type': registry.contentType }).end(text),
      () => response.writeHead(500).end(),
    );
  });
  // Idle connections must not use up the open files, or keep Prometheus out for long.
  server.maxConnections = 32;
  return server.setTimeout(10_000);
}
