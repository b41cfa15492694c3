import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { parse } from 'yaml';
import { freePort, must, ROOT, start, temporaryFolder, until } from '../support/basics.js';
import { refusal, startEndpoint } from '../support/endpoint.js';
import { prepareService, serve } from '../support/service.js';
import { shipped } from './peers/shipped.js';

const RULES = join(ROOT, 'config/prometheus-alerts.yml');

t.test('promtool accepts the alert rules', async (t) => {
  t.match(await must('promtool', ['check', 'rules', RULES]), /SUCCESS: \d+ rules/);
});

t.test('Prometheus raises the alerts that fit a running service, and no others', async (t) => {
  const [sound, broken, refusing] = await Promise.all([
    startEndpoint(t),
    startEndpoint(t, { onSearch: () => refusal(1) }),
    startEndpoint(t, { onSearch: ({ token }) => token && refusal(3) }),
  ]);
  const [metricsPort, port] = [await freePort(), await freePort()];
  const service = await prepareService({
    endpoints: [sound, broken, refusing],
    metrics: { port: metricsPort },
  });
  const metadata = join(service.folder, 'providers.xml');
  const nextWeek = new Date(Date.now() + 7 * 86_400_000).toISOString();
  writeFileSync(metadata, readFileSync(metadata, 'utf8').replace('>', ` validUntil="${nextWeek}">`));
  await serve(t, service);
  await (await service.login('owl')).search([...sound.ids, ...broken.ids, ...refusing.ids]);

  const exposed = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
  const used = parse(shipped('prometheus-alerts.yml')).groups[0].rules.flatMap(
    ({ expr }) => expr.match(/fcs_\w+/g) ?? [],
  );
  t.same(
    used.filter((name) => !exposed.includes(`# TYPE ${name} `)),
    [],
    'every metric in a rule exists',
  );

  const folder = temporaryFolder();
  writeFileSync(
    join(folder, 'prometheus.yml'),
    JSON.stringify({
      global: { scrape_interval: '2s', evaluation_interval: '1s' },
      rule_files: [RULES],
      scrape_configs: [
        { job_name: 'fcs-aggregator', static_configs: [{ targets: [`127.0.0.1:${metricsPort}`] }] },
      ],
    }),
  );
  start(
    t,
    'prometheus',
    ['--config.file=prometheus.yml', '--storage.tsdb.path=data', `--web.listen-address=127.0.0.1:${port}`],
    { cwd: folder },
  );
  const raised = await until(async () => {
    const { alerts } = (await (await fetch(`http://127.0.0.1:${port}/api/v1/alerts`)).json()).data;
    return alerts.length >= 3 && alerts;
  }, 60);
  t.same(raised.map(({ annotations }) => annotations.summary).sort(), [
    `Searches or scans fail at ${broken.url}.`,
    'The login metadata in providers.xml expires within 14 days.',
    `${refusing.url} refuses our tokens. Run check-endpoint.`,
  ]);
});
