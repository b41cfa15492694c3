import { Worker } from 'node:worker_threads';
import type { Answer, Statement } from './sqlite-worker.js';

/** SQLite in a thread, since each commit waits for the disk. Statements are answered in the order they were sent. */
export class SqliteThread {
  readonly startedAt = performance.now();
  /** Why it answers no more, once it has ended. */
  endedBy: string | undefined;
  private readonly worker: Worker;
  private readonly unanswered: ((answer: Answer) => void)[] = [];
  private readonly exited: Promise<void>;

  constructor(path: string) {
    const options = { workerData: path, execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 4 } };
    let cause = '';
    this.worker = new Worker(new URL('sqlite-worker.js', import.meta.url), options)
      .on('message', (answer: Answer) => this.unanswered.shift()?.(answer))
      .on('error', ({ message }) => (cause = ` (${message})`));
    this.exited = new Promise((resolve) => {
      this.worker.on('exit', () => {
        this.endedBy = `its thread has ended${cause}`;
        for (const answer of this.unanswered.splice(0)) answer(this.failure());
        resolve();
      });
    });
  }

  send(statement: Statement): Promise<Answer> {
    if (this.endedBy) return Promise.resolve(this.failure());
    this.worker.postMessage(statement);
    return new Promise((resolve) => this.unanswered.push(resolve));
  }

  close(): Promise<void> {
    this.worker.postMessage('close');
    return this.exited;
  }

  private failure(): Answer {
    return { error: { message: this.endedBy ?? '', code: 'SQLITE_CANTOPEN' } };
  }
}
