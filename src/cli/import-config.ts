import { stringify } from 'yaml';
import { readText } from '../config/files.js';
import { parseYaml } from '../config/load.js';
import { substitute } from '../config/yaml-reader.js';
import { SetupError } from '../errors.js';

const MINUTES_IN: Record<string, number> = {
  MILLISECONDS: 1 / 60_000,
  SECONDS: 1 / 60,
  MINUTES: 1,
  HOURS: 60,
  DAYS: 1440,
};

/** Why the Java backend's other settings have no counterpart. */
const REASONS: [key: RegExp, reason: string][] = [
  [
    /^aggregator\.auth\.keys\./,
    'save the private key in a file and run "fcs-aggregator keys import" before the first start',
  ],
  [/^aggregator\.matomo/, 'Matomo is not enabled in this environment'],
  [/^aggregator\.scan\.cached/, 'the catalogue is kept in the database'],
  [/\.isCQL$/, 'legacy endpoints are recognised by themselves'],
  [/^logging/, 'logs are JSON lines on standard output; see logLevel'],
  [/^aggregator\.openapiEnabled/, '/openapi.json is always served'],
];

/** The Java backend's settings by their dotted keys. Those that are taken are crossed off. */
class Settings {
  readonly left = new Map<string, string>();

  constructor(data: unknown) {
    const walk = (value: unknown, key: string): void => {
      if (typeof value === 'object' && value !== null) {
        for (const [name, inner] of Object.entries(value)) walk(inner, key ? `${key}.${name}` : name);
      } else if (typeof value === 'string' && !/^(~|null)?$/.test(value.trim()))
        this.left.set(key, value.trim());
    };
    walk(data, '');
  }

  /** As written, since our file knows `${NAME:-default}` too. */
  text(key: string): string | undefined {
    const value = this.left.get(key);
    this.left.delete(key);
    return value;
  }

  /** With variables filled in now, for a value that must be converted. */
  filled(key: string): string | undefined {
    const value = this.text(key);
    const unset = (name: string): never => {
      throw new SetupError(
        `${key} needs the environment variable ${name}. Set it as the Java backend has it.`,
      );
    };
    return value && substitute(value, process.env, unset);
  }

  number(key: string, factor = 1): number | undefined {
    const value = this.filled(key);
    const number = Number(value?.replaceAll('_', ''));
    if (value !== undefined && Number.isNaN(number))
      throw new SetupError(`${key}: "${value}" is not a number.`);
    return number > 0 ? +(number * factor).toFixed(3) : undefined;
  }

  flag(key: string): boolean | undefined {
    const value = this.filled(key);
    return value === undefined ? undefined : /^(true|yes|on)$/i.test(value);
  }

  /** The keys of the entries of a list or mapping. */
  entries(key: string): string[] {
    const below = [...this.left.keys()].filter((other) => other.startsWith(`${key}.`));
    return [...new Set(below.map((other) => `${key}.${other.slice(key.length + 1).split('.')[0]}`))];
  }
}

function endpoint(java: Settings, key: string): object {
  const names = Object.fromEntries(
    java.entries(`${key}.name`).map((entry) => [entry.split('.').at(-1) ?? '', java.text(entry)]),
  );
  return {
    url: java.text(`${key}.url`),
    institution: names.en ?? Object.values(names)[0] ?? java.text(`${key}.name`),
    institutionNames: Object.keys(names).some((language) => language !== 'en') ? names : undefined,
    website: java.text(`${key}.website`),
    enabled: java.flag(`${key}.enabled`),
    // The Java backend's default is the opposite of ours.
    overrideOnly: java.flag(`${key}.overrideOnly`) ?? true,
    maxConcurrentRequests: java.number(`${key}.maxConcurrentSearchRequests`),
  };
}

function login(java: Settings, notes: string[]): object | undefined {
  const handlerUrl = java.filled('aggregator.auth.shibLogin')?.replace(/\/Login\/?$/, '');
  for (const implied of ['shibLogout', 'shibWebappHost']) java.text(`aggregator.auth.${implied}`);
  if (!java.flag('aggregator.auth.enabled')) {
    notes.push('aggregator.auth.enabled is not true in this environment, so no login is configured');
    return undefined;
  }
  notes.push(
    'login.shibboleth: set PROXY_SECRET, have Apache send it in X-Proxy-Secret, and list the metadata (docs/login.md)',
  );
  return {
    userIDAttributes: ['subject-id', 'eduPersonPrincipalName', 'pairwise-id', 'eduPersonTargetedID', 'mail'],
    shibboleth: { secret: '${PROXY_SECRET}', handlerUrl },
  };
}

function matomo(java: Settings): object | undefined {
  if (!java.flag('aggregator.matomo.enabled')) return undefined;
  // A list, or one variable that holds a list.
  const key = 'aggregator.matomo.setDomains';
  const domains = [key, ...java.entries(key)].flatMap(
    (entry) => java.filled(entry)?.match(/[^\s,'"[\]]+/g) ?? [],
  );
  const [url, siteId] = [java.text('aggregator.matomo.url'), java.number('aggregator.matomo.siteID')];
  return url && siteId ? { url, siteId, domains } : undefined;
}

/** The Java backend logs usage, with queries, where a logger `fcsstats` has the level TRACE. */
function usageLog(java: Settings, notes: string[]): object | undefined {
  const levels = [...java.left.keys()].filter((key) =>
    /^logging\.loggers\.fcsstats(\.(search|result))?(\.level)?$/.test(key),
  );
  if (!levels.map((key) => java.filled(key)).some((level) => /^(trace|all)$/i.test(level ?? '')))
    return undefined;
  notes.push('usageLog: its lines are in the main log, and have the field "usage"');
  return { enabled: true, queries: true };
}

/** Leaves out what is not set, and sections in which nothing is. */
function pruned(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value)
    .map(([key, inner]): [string, unknown] => [key, pruned(inner)])
    .filter(([, inner]) => inner !== undefined);
  if (entries.length === 0) return undefined;
  return Array.isArray(value) ? entries.map(([, inner]) => inner) : Object.fromEntries(entries);
}

/** Our configuration for the Java backend's, with a line for each thing that the operator must see to. */
function convert(text: string, file: string): { yaml: string; notes: string[]; left: string[] } {
  const java = new Settings(parseYaml(text, file).data);
  const notes: string[] = [];
  // The Java backend signs with this as its issuer, and endpoints compare it letter by letter.
  const publicUrl = java.text('aggregator.serverUrl');
  if (!publicUrl)
    throw new SetupError(
      `${file} has no aggregator.serverUrl. Give the Java backend's aggregator.yml, version 4 or later.`,
    );
  const connector = java.entries('server.applicationConnectors')[0] ?? 'server.connector';
  const unit = java.filled('aggregator.scan.scanTaskIntervalTimeUnit')?.toUpperCase() ?? 'HOURS';
  const hasWeblicht = java.entries('aggregator.weblicht').length > 0;

  const config = {
    publicUrl,
    // Dropwizard listens on every address unless it is told otherwise.
    listen: { host: java.text(`${connector}.bindHost`) ?? '0.0.0.0', port: java.number(`${connector}.port`) },
    registry: { url: java.text('aggregator.scan.centreRegistryUrl') },
    scan: {
      intervalMinutes: java.number('aggregator.scan.scanTaskInterval', MINUTES_IN[unit] ?? 60),
      timeoutSeconds: java.number('aggregator.scan.requestTimeoutMs', 1 / 1000),
    },
    search: {
      timeoutSeconds: java.number('aggregator.search.requestTimeoutMs', 1 / 1000),
      maxConcurrentRequests: java.number('aggregator.search.maxConcurrentRequests'),
      keepMinutes: java.number('aggregator.search.maxAgeSearchCacheMs', 1 / 60_000),
    },
    endpoints: java.entries('aggregator.endpointOverrides').map((key) => endpoint(java, key)),
    usageLog: usageLog(java, notes),
    login: login(java, notes),
    weblicht: {
      url: hasWeblicht
        ? (java.text('aggregator.weblicht.url') ?? 'https://weblicht.sfs.uni-tuebingen.de/weblicht/?input=')
        : undefined,
      languages: java.entries('aggregator.weblicht.acceptedTcfLanguages').map((key) => java.text(key)),
    },
    frontend: {
      validatorUrl: java.text('aggregator.validatorUrl'),
      showResultLink: java.flag('aggregator.searchResultLinkEnabled'),
      matomo: matomo(java),
    },
  };
  const keyFiles = ['private', 'public'].flatMap(
    (half) => java.text(`aggregator.auth.keys.${half}KeyFile`) ?? [],
  );
  if (keyFiles.length > 0)
    notes.push(
      `keys: before the first start, run: fcs-aggregator keys import ${keyFiles.join(' ')} --config FILE`,
    );
  notes.push("frontend.directory: set it to the Java backend's webapp folder to keep the official frontend");
  notes.push(
    'frontend.title, frontend.embeddedBy: set them if your site changed the title, or if other sites show it in a frame',
    "search.timeoutSeconds, scan.timeoutSeconds: the Java backend's timeouts are for silence, and ours are for the whole reply. Raise them if an endpoint sends slowly",
  );
  const left = [...java.left.keys()].map(
    (key) => `${key}: ${REASONS.find(([pattern]) => pattern.test(key))?.[1] ?? 'there is no such setting'}`,
  );
  return { yaml: stringify(pruned(config)), notes, left };
}

export async function importConfig(file: string): Promise<void> {
  const { yaml, notes, left } = convert(await readText(file), file);
  process.stdout.write(yaml);
  const list = (lines: string[]): string => lines.map((line) => `\n  - ${line}`).join('') || ' nothing';
  console.error(`Not carried over:${list(left)}\n\nLeft for you to do:${list(notes)}`);
}
