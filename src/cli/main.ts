#!/usr/bin/env node
import { Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { readText } from '../config/files.js';
import { GuardSchema, isGuardConfig, parseGuardConfig } from '../config/guard.js';
import { jsonSchemaOf } from '../config/json-schema.js';
import { parseConfig } from '../config/load.js';
import { ConfigSchema, type Config } from '../config/schema.js';
import { VERSION } from '../config/version.js';
import { SetupError } from '../errors.js';
import type { CheckOptions } from './check-endpoint/command.js';

// Each command loads its own code when it is called, so `serve` never has the demo's.

// Stack traces then name lines of the TypeScript, for all that is loaded from here on.
process.setSourceMapsEnabled(true);

const FAILURE = 1;
const WRONG_USAGE = 2;

const program = new Command('fcs-aggregator')
  .description('The backend of a CLARIN Federated Content Search aggregator.')
  .version(VERSION)
  .addOption(new Option('-c, --config <file>', 'the configuration file').env('FCS_CONFIG'))
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Run "fcs-aggregator --help" for the commands.')
  .exitOverride();

function configFile(): string {
  return (
    program.opts<{ config?: string }>().config ||
    program.error('error: name the configuration file with --config or FCS_CONFIG')
  );
}

async function config(): Promise<Config> {
  const file = configFile();
  const text = await readText(file);
  if (isGuardConfig(text, file))
    throw new SetupError(`${file} has the key upstream or aggregators, so it is for "fcs-aggregator guard".`);
  return parseConfig(text, file);
}

function port(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new InvalidArgumentError('Give a number from 0 to 65535.');
}

function url(text: string): string {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return text;
  throw new InvalidArgumentError('Give an http or https URL.');
}

program
  .command('demo')
  .description('run the service with a fictional identity provider and corpora')
  .option('--host <address>', 'the address to listen on', '127.0.0.1')
  .option('--port <number>', 'the port; 0 takes a free one', port, 4019)
  .option('--large', 'serve a generated federation of 60 endpoints and 2,172 resources')
  .action(async (options: { host: string; port: number; large?: boolean }) =>
    (await import('./demo.js')).demo(options),
  );

program
  .command('serve')
  .description('run the service')
  .action(async () => (await import('./serve.js')).serve(config));

program
  .command('guard')
  .description("run a centre's proxy, which checks tokens in front of an unmodified endpoint")
  .action(async () => {
    const file = configFile();
    await (await import('./guard.js')).guard(async () => parseGuardConfig(await readText(file), file));
  });

program
  .command('check-config')
  .description("check the service's or the guard's configuration and its files, contacting nothing")
  .action(async () => {
    const file = configFile();
    const text = await readText(file);
    if (isGuardConfig(text, file))
      await (await import('./guard.js')).checkGuardConfig(parseGuardConfig(text, file));
    else await (await import('./check-config.js')).checkConfig(parseConfig(text, file));
  });

program
  .command('config-schema')
  .description("print the configuration's JSON Schema, for editors")
  .option('--guard', "print that of the guard's file")
  .action(({ guard }: { guard?: boolean }) => {
    const schema = guard
      ? jsonSchemaOf(GuardSchema, 'fcs-aggregator guard')
      : jsonSchemaOf(ConfigSchema, 'fcs-aggregator');
    console.log(JSON.stringify(schema, null, 2));
  });

const keys = program.command('keys').description('manage the keys that sign endpoint tokens');
keys
  .command('list')
  .description('show the keys, and the endpoints that lag on an older one')
  .action(async () => (await import('./keys.js')).listKeys(await config()));
keys
  .command('rotate')
  .description('make a new active key; the previous one stays in use until it is retired')
  .action(async () => (await import('./keys.js')).rotateKey(await config()));
keys
  .command('retire <kid>')
  .description('end a key at once')

  .action(async (kid: string) => (await import('./keys.js')).retireKey(await config(), kid));
keys
  .command('import <private.pem> [public.pem]')
  .description("make an existing RSA key, such as the Java backend's, the active one")
  .action(async (first: string, second?: string) =>
    (await import('./keys.js')).importKey(await config(), first, second),
  );

program
  .command('backup <file>')
  .description('write the keys and the database to one file, also while the service runs')
  .action(async (file: string) => (await import('./backup/commands.js')).backup(await config(), file));

program
  .command('restore <file>')
  .description('put a backup in place while the service is stopped, and set aside what it replaces')
  .option('--revoke-tokens', 'revoke all personal and OAuth tokens, since revoked ones come back')
  .action(async (file: string, options: { revokeTokens?: boolean }) =>
    (await import('./backup/commands.js')).restore(await config(), file, options),
  );

program
  .command('revoke-tokens')
  .description("revoke everyone's personal tokens, OAuth tokens and consents")
  .action(async () => (await import('./backup/commands.js')).revokeTokens(await config()));

program
  .command('check-endpoint')
  .description('test whether an endpoint guards its restricted resources')
  .argument('<url>', 'the endpoint, exactly as it is registered', url)
  .option('--query <cql>', 'a query that finds hits in the restricted resources', 'the')
  .option('--subject <userID>', 'the userID in the tokens', 'check-endpoint@aggregator.invalid')
  .option(
    '--permissions <name...>',
    "the permissions in the tokens (default: the endpoint's permissionsDesired)",
  )
  .option('--all', 'try every restricted resource, not only one of each kind')
  .option('--strict', 'exit with 1 also when nothing was proved')
  .option('--json', 'print the findings as JSON')
  .action(async (endpoint: string, options: CheckOptions) => {
    const { checkEndpointCommand } = await import('./check-endpoint/command.js');
    if (!(await checkEndpointCommand(await config(), endpoint, options))) process.exitCode = FAILURE;
  });

program
  .command('import-config <aggregator.yml>')
  .description("print the Java backend's configuration as ours, and list what it cannot carry over")
  .action(async (file: string) => (await import('./import-config.js')).importConfig(file));

try {
  await program.parseAsync(guardKid(process.argv));
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  } else {
    console.error(error instanceof SetupError ? error.message : error);
    process.exitCode = FAILURE;
  }
}

/** One thumbprint in 64 begins with a hyphen, and would be read as an option. A space in front prevents that. */
function guardKid(argv: string[]): string[] {
  return argv.map((word) => (argv.includes('retire') && /^-[\w-]{42}$/.test(word) ? ` ${word}` : word));
}
