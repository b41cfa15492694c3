import { createRequire } from 'node:module';

export const { version: VERSION } = createRequire(import.meta.url)('../../package.json') as {
  version: string;
};

/** What `check-endpoint` adds to its User-Agent header. */
export const CHECK_NOTE = ' (check-endpoint)';
