import { pino, type BaseLogger, type DestinationStream, type Logger } from 'pino';
import type { Config } from '../config/schema.js';
import { codeOf } from '../errors.js';

export type Log = Pick<BaseLogger, 'info' | 'warn' | 'error'>;

/**
 * Creates the JSON logger. It logs only a request's method and path, because the query, headers and body may contain a
 * credential.
 */
export function createLog(level: Config['logLevel'], destination: DestinationStream): Logger {
  const serializers = {
    req: ({ method, url }: { method: string; url: string }) => ({ method, path: pathOf(url) }),
    res: ({ statusCode }: { statusCode: number }) => ({ status: statusCode }),
    // A database error's other fields may quote a row.
    err: (error: Error) => ({
      type: error.name,
      code: codeOf(error) || undefined,
      message: error.message,
      stack: error.stack,
    }),
  };
  return pino({ level, serializers, timestamp: pino.stdTimeFunctions.isoTime }, destination);
}

const MAX_PATH_LENGTH = 500;

export function pathOf(url: string): string {
  return url.slice(0, MAX_PATH_LENGTH).replace(/[?#;&].*/s, '');
}
