import { execFile, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { readOrCreate } from '#src/config/files.js';
import { selfSignedCertificate } from '#src/crypto/certificate.js';
import { generateRsaKey, privatePem } from '#src/crypto/rsa.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const MAIN = join(ROOT, 'dist/cli/main.js');
export const SEEDED = { seed: 4019, numRuns: 200 };

const folders = [];
process.on('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

export function temporaryFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'fcs-test-')));
  return folders.at(-1);
}

/** Made on first use and kept in tap's own folder, since making keys is slow. */
export async function keyPair(name, host = '127.0.0.1') {
  const text = await readOrCreate(join(ROOT, '.tap/keys', `${name}.json`), async () => {
    const key = await generateRsaKey();
    return JSON.stringify({ key: privatePem(key), cert: await selfSignedCertificate(key, host, 3650) });
  });
  return JSON.parse(text);
}

/** Below the range that the system hands out, so that no outgoing connection takes it meanwhile. */
export async function freePort() {
  for (let tries = 0; tries < 50; tries++) {
    const port = randomInt(15_000, 32_000);
    const probe = createServer().listen(port, '127.0.0.1');
    if (await once(probe, 'listening').catch(() => undefined)) {
      await once(probe.close(), 'close');
      return port;
    }
  }
  throw new Error('no free port');
}

/** Asks until the answer is truthy, and gives it. */
export async function until(ask, seconds = 20) {
  let failure;
  for (const end = Date.now() + seconds * 1000; Date.now() < end; await sleep(15)) {
    try {
      const answer = await ask();
      if (answer) return answer;
    } catch (error) {
      failure = error;
    }
  }
  throw new Error(`never happened: ${ask}`, { cause: failure });
}

/** The environment without what a test runner adds. */
export function plainEnvironment(more = {}) {
  const own = Object.entries(process.env).filter(
    ([name]) => !/^(NODE_OPTIONS|NODE_TEST_CONTEXT|_?TAP|FCS_CONFIG|npm_(?!config))/.test(name),
  );
  return { ...Object.fromEntries(own), ...more };
}

export function run(command, args, { env, input = '', ...options } = {}) {
  return new Promise((resolve, reject) => {
    const settings = { env: plainEnvironment(env), timeout: 300_000, maxBuffer: 2 ** 27, ...options };
    const child = execFile(command, args, settings, (error, stdout, stderr) => {
      if (error && typeof error.code !== 'number') reject(error);
      else resolve({ code: error?.code ?? 0, stdout, stderr });
    });
    child.stdin.on('error', () => undefined).end(input);
  });
}

/** Runs a program that must succeed, and gives its output. */
export async function must(command, args, options) {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}\n${stdout}${stderr}`);
  return stdout;
}

export const cli = (args, options) => run(process.execPath, [MAIN, ...args], options);

/** Starts a process that ends with the test. */
export function start(t, command, args, { env, ...options } = {}) {
  const child = spawn(command, args, {
    env: plainEnvironment(env),
    stdio: ['ignore', 'pipe', 'pipe'],
    ...options,
  });
  const exited = new Promise((resolve, reject) =>
    child.on('exit', (code, signal) => resolve(code ?? signal)).on('error', reject),
  );
  const running = {
    pid: child.pid,
    output: '',
    exited,
    stop: (signal = 'SIGTERM') => (child.kill(signal), exited),
  };
  for (const stream of [child.stdout, child.stderr]) stream?.on('data', (text) => (running.output += text));
  t.teardown(() => running.stop());
  return running;
}

export const untilReady = (url) => until(async () => (await fetch(new URL('readyz', url))).ok, 40);
