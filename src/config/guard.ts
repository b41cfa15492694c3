import Type, { type Static } from 'typebox';
import { amount, flag, list, oneOf, path, secret, section, text, url, whole } from './fields.js';
import { parseBySchema, parseYaml } from './load.js';
import { network, repeated, trustedProxies, type KeyPath, type Problem } from './rules.js';
import { outboundFields, tokenHeader } from './schema.js';
import type { Environment } from './yaml-reader.js';

const { Optional } = Type;

const Rule = Type.Object(
  {
    restriction: oneOf(['none', 'authOnly', 'personalIdentifier']),
    admit: Optional(Type.Array(text())),
    permissions: Optional(Type.Array(text())),
    decisionPoint: flag(false),
    licensed: flag(false),
  },
  { shorthandFor: 'restriction' },
);

const Aggregator = Type.Object({
  issuer: url(),
  jwksUrl: Optional(url()),
  publicKey: Optional(path()),
  audience: Optional(url()),
  allowMissingExpiry: flag(false),
  resourceServer: Optional(Type.Object({ id: text(), secret: secret() })),
});

export const GuardSchema = Type.Object({
  publicUrl: url(),
  listen: section({ host: text('127.0.0.1'), port: whole(0, 65535, 4020) }),
  upstream: url(),
  singleContext: flag(false),
  probeQuery: Optional(text()),
  maxConcurrentRequests: whole(2, 1000, 16),
  trustedProxies: list(text()),
  aggregators: Type.Array(Aggregator),
  resources: list(Type.Object({ pid: text(), ...Rule.properties })),
  default: Optional(Rule),
  tokenHeader: tokenHeader(),
  timeoutSeconds: amount(0.1, 3600, 120),
  refreshSeconds: amount(0.1, 86_400, 60),
  network: section(outboundFields),
});

export type GuardConfig = Static<typeof GuardSchema>;
export type RuleConfig = Static<typeof Rule>;
export type AggregatorConfig = Static<typeof Aggregator>;

function* ruleProblems(
  config: GuardConfig,
  key: KeyPath,
  rule: RuleConfig,
  written: unknown,
): Iterable<Problem> {
  for (const name of ['admit', 'permissions', 'decisionPoint'] as const) {
    // Elsewhere a blank value counts as left out. Here that would admit every user.
    const isBlank = name !== 'decisionPoint' && !rule[name] && Object.hasOwn(Object(written) as object, name);
    if (isBlank) yield [[...key, name], 'it is blank. List some, or remove the key to admit every user.'];
    if (!rule[name] || rule.restriction === 'personalIdentifier') continue;
    if (rule.restriction === 'none')
      yield [[...key, name], 'the restriction is none, so everyone is admitted. Set a restriction.'];
    else if (name !== 'permissions')
      yield [[...key, name], 'an authOnly token names no user. Set restriction: personalIdentifier.'];
  }
  if (rule.licensed && rule.restriction === 'none')
    yield [[...key, 'licensed'], 'the restriction is none, so everyone is admitted. Set a restriction.'];
  const joined = rule.admit?.find((userID) => /[;,]\s|@.*[;,\s].*@/.test(userID));
  if (joined)
    yield [[...key, 'admit'], `"${joined}" looks like several userIDs. Give each its own entry in the list.`];
  if (rule.permissions?.length === 0)
    yield [[...key, 'permissions'], 'it is empty. List some, or remove the key.'];
  if (rule.decisionPoint && !config.aggregators.some(({ resourceServer }) => resourceServer))
    yield [
      [...key, 'decisionPoint'],
      "no aggregator has a resourceServer. Add the operator's id and secret.",
    ];
}

const isSecure = (address: string): boolean =>
  /^https:/i.test(address) || ['127.0.0.1', '[::1]', 'localhost'].includes(new URL(address).hostname);

function* findProblems(config: GuardConfig, written: unknown): Iterable<Problem> {
  const { aggregators, resources, upstream } = config;
  const asWritten = written as { resources?: unknown; default?: unknown };
  yield* network(config);
  yield* trustedProxies(config);
  if (aggregators.length === 0) yield [['aggregators'], 'no token would be accepted. List an issuer.'];
  if ([...resources, config.default].every((rule) => !rule || rule.restriction === 'none'))
    yield [['resources'], 'nothing is restricted. List a resource with its restriction, or set default.'];
  if (!config.default && Object.hasOwn(asWritten, 'default'))
    yield [['default'], 'it is blank. Give a restriction, or remove the key.'];
  if (
    [...new URL(upstream).searchParams.keys()].some((name) => /^(x-(fcs|cmd)-|query|operation)/i.test(name))
  )
    yield [['upstream'], "it has an SRU parameter. Give the endpoint's base URL."];
  yield* repeated(
    'aggregators',
    'issuer',
    aggregators.map(({ issuer }) => issuer),
  );
  yield* repeated(
    'resources',
    'pid',
    resources.map(({ pid }) => pid),
  );
  for (const [index, { issuer, jwksUrl, publicKey, resourceServer }] of aggregators.entries()) {
    const key = ['aggregators', index];
    if (jwksUrl && publicKey) yield [key, 'it has both jwksUrl and publicKey. Keep one.'];
    const contacted = [!publicKey && (jwksUrl ?? issuer), resourceServer && issuer];
    for (const address of new Set(contacted))
      if (address && !isSecure(address))
        yield [key, `${address} is not https, so anyone on the way could answer in its place. Use https.`];
  }
  const writtenResources = [asWritten.resources].flat().filter((entry) => typeof entry === 'object');
  for (const [index, rule] of resources.entries())
    yield* ruleProblems(config, ['resources', index], rule, writtenResources[index]);
  if (config.default) yield* ruleProblems(config, ['default'], config.default, asWritten.default);
}

export function parseGuardConfig(
  text: string,
  file: string,
  environment: Environment = process.env,
): GuardConfig {
  return parseBySchema(GuardSchema, findProblems, text, file, environment);
}

/** Tells the guard's file from the aggregator's, by keys that only the guard has. */
export function isGuardConfig(text: string, file: string): boolean {
  const keys = Object.keys(parseYaml(text, file).data ?? {});
  return keys.includes('upstream') || keys.includes('aggregators');
}
