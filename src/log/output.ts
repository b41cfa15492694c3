import { fstatSync, writeSync } from 'node:fs';
import type { DestinationStream } from 'pino';
import { messageOf } from '../errors.js';
import { MEMORY_POOLS } from '../fairness/memory-pools.js';

const STDOUT = 1;
const STDERR = 2;

/** Standard output, for the log. When its disk is full or its reader has stopped, lines are dropped and counted. */
export class LogOutput implements DestinationStream {
  lostLines = 0;
  /** Why the latest line was dropped, if it was. */
  problem: string | undefined;
  private readonly isPipe: boolean;
  private endsMidLine = false;

  constructor() {
    const output = fstatSync(STDOUT);
    this.isPipe = output.isFIFO() || output.isSocket();
    if (this.isPipe) process.stdout.on('error', () => undefined);
  }

  write(line: string): void {
    try {
      if (this.isPipe) this.toPipe(line);
      else this.toFile(line);
      if (this.problem)
        this.writeToStderr(`The log is being written again. ${this.lostLines} lines were lost so far.`);
      this.problem = undefined;
    } catch (error) {
      if (!this.problem)
        this.writeToStderr(`The log cannot be written, and its lines are lost: ${messageOf(error)}`);
      this.problem = messageOf(error);
      this.lostLines++;
    }
  }

  private toPipe(line: string): void {
    const { errored, writableLength } = process.stdout;
    if (errored) throw errored;
    if (writableLength > MEMORY_POOLS.unreadLog) throw new Error('nothing reads standard output');
    process.stdout.write(line);
  }

  private toFile(line: string): void {
    const bytes = Buffer.from(this.endsMidLine ? `\n${line}` : line);
    for (let written = 0; written < bytes.length;) {
      written += writeSync(STDOUT, bytes, written);
      this.endsMidLine = written < bytes.length;
    }
  }

  private writeToStderr(message: string): void {
    try {
      // If stderr is the same pipe as stdout, it is non-blocking by now, so this write cannot hang.
      writeSync(STDERR, `${message}\n`);
    } catch {
      // Stderr is on the same full disk. /status and the metrics report the problem too.
    }
  }
}
