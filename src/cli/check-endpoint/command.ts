import type { Config } from '../../config/schema.js';
import { CHECK_NOTE } from '../../config/version.js';
import { SetupError } from '../../errors.js';
import { HttpClient } from '../../outbound/http-client.js';
import { SruClient } from '../../outbound/sru-client.js';
import { readKeys } from '../../tokens/key-file.js';
import { checkEndpoint, type Report } from './check.js';
import type { Examination, Finding } from './examination.js';

export type CheckOptions = Pick<Examination, 'query' | 'subject' | 'all' | 'permissions'> & {
  strict?: boolean;
  json?: boolean;
};

/** An endpoint's text must not steer the terminal. */
const plain = (text: string): string => text.replace(/\p{Cc}/gu, ' ');

function report(findings: Finding[]): string {
  const widthOf = (field: 'case' | 'happened'): number =>
    Math.min(
      40,
      findings.reduce((widest, finding) => Math.max(widest, finding[field].length), 16),
    );
  const widths = [9, widthOf('case'), widthOf('happened')];
  const row = (cells: string[]): string =>
    `  ${cells.map((cell, index) => plain(cell).padEnd(widths[index] ?? 0)).join('  ')}`;
  const lines = [row(['Verdict', 'Case', 'What happened', 'Rule of FCS AAI 1.0'])];
  for (const [index, finding] of findings.entries()) {
    const { resource, restriction, verdict, happened, rule, remedy } = finding;
    if (resource !== findings[index - 1]?.resource) lines.push('', plain(`${resource} (${restriction})`));
    const [summary = '', reason] = happened.split(/, saying (?=")(.*)/s);
    lines.push(row([verdict === 'fail' ? 'FAIL' : verdict, finding.case, summary, rule]));
    if (reason && happened !== findings[index - 1]?.happened)
      lines.push(row(['', `The endpoint says: ${reason}`]).trimEnd());
    if (remedy) lines.push(row(['', `Remedy: ${remedy}`]).trimEnd());
  }
  return lines.join('\n');
}

function conclude({ findings, restricted, tried, guarded }: Report): {
  verdict: 'guarded' | 'failed' | 'unproved';
  conclusion: string;
} {
  if (findings[0]?.case === 'description')
    return {
      verdict: 'failed',
      conclusion: "FAILED. The endpoint's description cannot be read, so nothing was tried.",
    };
  if (findings.some(({ verdict }) => verdict === 'fail'))
    return {
      verdict: 'failed',
      conclusion: 'FAILED. The endpoint leaks, or cannot be searched with a good token. See FAIL above.',
    };
  if (guarded.length === 0 || guarded.length < tried.length) {
    const open = tried.filter((pid) => !guarded.includes(pid));
    const conclusion =
      tried.length === 0
        ? 'NOTHING WAS PROVED. The endpoint announces no restriction that can be tested.'
        : `NOTHING WAS PROVED of ${open.join(', ')}. That needs a --query with hits there, a --subject who is admitted, any --permissions that it asks for, and no undecided case.`;
    return { verdict: 'unproved', conclusion };
  }
  if (findings.some(({ verdict }) => verdict === 'undecided'))
    return {
      verdict: 'unproved',
      conclusion: 'NOTHING WAS PROVED of the resources that were not examined. See "undecided" above.',
    };
  const others = tried.length < restricted ? ' --all tries the others.' : '';
  return {
    verdict: 'guarded',
    conclusion: `GUARDED. ${tried.length} of ${restricted} restricted resources were tried. A good token brought their text, and no case above that must be refused did.${others}`,
  };
}

/** Prints the findings. False if any is a failure, or with `strict` if nothing was proved. */
export async function checkEndpointCommand(
  config: Config,
  url: string,
  options: CheckOptions,
): Promise<boolean> {
  const keys = await readKeys(config.keysDirectory);
  if (keys.length === 0)
    throw new SetupError(
      `${config.keysDirectory} has no signing key. Run this with the configuration of the running aggregator.`,
    );
  const { tokenHeader = 'Authentication', permissionsDesired } =
    config.endpoints.find((endpoint) => endpoint.url === url) ?? {};
  const fold = (text: string): string => new URL(text).href.replace(/\/$/, '').toLowerCase();
  const nearly = config.endpoints.find(
    (endpoint) => endpoint.url !== url && fold(endpoint.url) === fold(url),
  );
  if (nearly)
    console.error(
      `Warning: the configuration has ${nearly.url}, and the audience must match letter by letter.`,
    );
  const http = await HttpClient.create(config.network, undefined, CHECK_NOTE);
  const examination = {
    permissions: permissionsDesired,
    ...options,
    config,
    keys,
    sru: new SruClient(http, { ...config, limits: { ...config.limits, resourcesPerEndpoint: 1_000_000 } }),
    onProgress: (text: string) => process.stderr.isTTY && console.error(plain(text)),
    endpoint: { url, tokenHeader, configured: true },
  };
  const result = await checkEndpoint(examination).finally(() => http.close());
  const { findings } = result;
  const { verdict, conclusion } = conclude(result);

  const count = (verdict: Finding['verdict']): number =>
    findings.filter((finding) => finding.verdict === verdict).length;
  const summary = {
    pass: count('pass'),
    warning: count('warning'),
    fail: count('fail'),
    undecided: count('undecided'),
  };
  const counts = Object.entries(summary).map(([verdict, number]) => `${number} ${verdict}`);
  if (options.json)
    console.log(
      JSON.stringify(
        { endpoint: url, ok: summary.fail === 0, verdict, conclusion, summary, ...result },
        null,
        2,
      ),
    );
  else
    console.log(
      `Audience ${url}\nIssuer   ${config.publicUrl}\n\n${report(findings)}\n\n${counts.join(', ')}\n${plain(conclusion)}`,
    );
  return options.strict ? verdict === 'guarded' : verdict !== 'failed';
}
