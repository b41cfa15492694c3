import type { Config } from '../../config/schema.js';
import { SetupError } from '../../errors.js';
import { HttpClient } from '../../outbound/http-client.js';
import { SruClient } from '../../outbound/sru-client.js';
import { readKeys } from '../../tokens/key-file.js';
import { checkEndpoint, type Finding } from './check.js';

/** An endpoint's text must not steer the terminal. */
const plain = (text: string): string => text.replace(/\p{Cc}/gu, ' ');

function report(findings: Finding[]): string {
  const widths = [9, 16, Math.min(40, Math.max(...findings.map(({ happened }) => happened.length), 13))];
  const row = (cells: string[]): string =>
    `  ${cells.map((cell, index) => plain(cell).padEnd(widths[index] ?? 0)).join('  ')}`;
  const lines = [row(['Verdict', 'Case', 'What happened', 'Rule of FCS AAI 1.0'])];
  for (const [index, finding] of findings.entries()) {
    const { resource, restriction, verdict, happened, rule, remedy } = finding;
    if (resource !== findings[index - 1]?.resource) lines.push('', plain(`${resource} (${restriction})`));
    lines.push(row([verdict === 'fail' ? 'FAIL' : verdict, finding.case, happened, rule]));
    if (remedy) lines.push(row(['', `Remedy: ${remedy}`]).trimEnd());
  }
  return lines.join('\n');
}

/** Prints the findings. False if any is a failure. */
export async function checkEndpointCommand(
  config: Config,
  url: string,
  options: { query: string; subject: string; json?: boolean },
): Promise<boolean> {
  const keys = await readKeys(config.keysDirectory);
  if (keys.length === 0)
    throw new SetupError(
      `${config.keysDirectory} has no signing key. Run this with the configuration of the running aggregator.`,
    );
  const tokenHeader =
    config.endpoints.find((endpoint) => endpoint.url === url)?.tokenHeader ?? 'Authentication';
  const fold = (text: string): string => new URL(text).href.replace(/\/$/, '').toLowerCase();
  const nearly = config.endpoints.find(
    (endpoint) => endpoint.url !== url && fold(endpoint.url) === fold(url),
  );
  if (nearly)
    console.error(
      `Warning: the configuration has ${nearly.url}, and the audience must match letter by letter.`,
    );
  const http = await HttpClient.create(config.network);
  const examination = {
    ...options,
    config,
    keys,
    sru: new SruClient(http, config),
    endpoint: { url, tokenHeader, configured: true },
  };
  const findings = await checkEndpoint(examination).finally(() => http.close());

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
    console.log(JSON.stringify({ endpoint: url, ok: summary.fail === 0, summary, findings }, null, 2));
  else
    console.log(
      `Audience ${url}\nIssuer   ${config.publicUrl}\n\n${report(findings)}\n\n${counts.join(', ')}`,
    );
  return summary.fail === 0;
}
