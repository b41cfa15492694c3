import { execFile } from 'node:child_process';
import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { codeOf, SetupError } from '../../errors.js';
import { ROWS_PER_BATCH, type Row, type RowSource } from './rows.js';

// Release 1.0 backed PostgreSQL up with pg_dump. `pg_restore` turns such a dump into text without contacting a server,
// and only its rows are taken, so its version need not fit the server's.

const ESCAPES: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

/** A value in the text format of COPY. */
const valueOf = (field: string): string | null =>
  field === '\\N' ? null : field.replace(/\\(.)/g, (_escape, letter: string) => ESCAPES[letter] ?? letter);

async function writeData(dump: string, table: string, file: string): Promise<void> {
  try {
    await promisify(execFile)('pg_restore', ['--data-only', `--table=${table}`, `--file=${file}`, dump]);
  } catch (error) {
    const needed =
      'Release 1.0 made this backup with pg_dump, so it needs a pg_restore that is no older (Debian: postgresql-client).';
    const cause =
      codeOf(error) === 'ENOENT' ? 'None is installed.' : (error as { stderr?: string }).stderr?.trim();
    throw new SetupError(`${needed} ${cause}`);
  }
}

export const rowsOfPgDump = (dump: string): RowSource =>
  async function* (table) {
    const file = `${dump}.sql`;
    await writeData(dump, table, file);
    let columns: string[] | undefined;
    const rows: Row[] = [];
    for await (const line of createInterface({ input: createReadStream(file) })) {
      if (!columns) {
        const encoding = /^SET client_encoding = '(.*)';$/.exec(line)?.[1] ?? 'UTF8';
        if (encoding !== 'UTF8' && encoding !== 'SQL_ASCII')
          throw new SetupError(
            `The backup's database has the encoding ${encoding}. Restore it with release 1.0.`,
          );
        columns = /^COPY .* \(([^()]*)\) FROM stdin;$/.exec(line)?.[1]?.replaceAll('"', '').split(', ');
      } else if (line === '\\.') break;
      else {
        const values = line.split('\t').map(valueOf);
        rows.push(Object.fromEntries(columns.map((column, index) => [column, values[index]])));
        if (rows.length === ROWS_PER_BATCH) yield rows.splice(0);
      }
    }
    if (rows.length > 0) yield rows;
  };
