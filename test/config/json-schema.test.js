import Ajv from 'ajv';
import t from 'tap';
import { parse } from 'yaml';
import { cli } from '../support/basics.js';
import { codeIn, readDoc } from '../support/docs.js';

const validator = (name) =>
  new Ajv({ strictTypes: false }).compile(JSON.parse(readDoc(`config/${name}.schema.json`)));

t.test('the published schemas are current; "npm run schemas" writes them', async (t) => {
  t.ok((await cli(['config-schema'])).stdout === readDoc('config/config.schema.json'));
  t.ok((await cli(['config-schema', '--guard'])).stdout === readDoc('config/guard.schema.json'));
});

t.test('an editor accepts the examples, and marks mistakes', async (t) => {
  const [isConfig, isGuard] = ['config', 'guard'].map(validator);
  const example = readDoc('config/example.yaml');
  for (const text of [
    example,
    example.replace(/^# (?=[a-z]+:| {2})/gm, ''),
    readDoc('config/cluster.yaml'),
    codeIn('docs/deployment.md', 'yaml'),
  ])
    t.ok(isConfig(parse(text)), '', isConfig.errors);
  t.ok(isGuard(parse(codeIn('docs/endpoints.md', 'yaml'))));
  const publicUrl = 'https://a.example/';
  for (const wrong of [
    {},
    { publicUrl, lisen: {} },
    { publicUrl, listen: { port: 70_000 } },
    { publicUrl, endpoints: [{ enabled: true }] },
  ])
    t.notOk(isConfig(wrong), JSON.stringify(wrong));
});
