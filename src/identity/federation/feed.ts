import { randomUUID, type KeyObject } from 'node:crypto';
import { closeSync, existsSync, openSync, writeFileSync } from 'node:fs';
import { mkdir, rename, rm, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Clock } from '../../clock.js';
import { fingerprint } from '../../crypto/secrets.js';
import { UpstreamError } from '../../errors.js';
import type { HttpClient } from '../../outbound/http-client.js';
import { MEGABYTE } from '../../units.js';
import type { Entities } from './entities.js';
import { readMetadata } from './read-metadata.js';

export interface FeedContext {
  http: HttpClient;
  cacheDirectory: string;
  /** Undefined when the source is trusted as it is. */
  keys: KeyObject[] | undefined;
  now: Clock;
  signal: AbortSignal;
}

/** One metadata document that may change. */
export interface Feed {
  /** The last good copy of an earlier run. */
  stored(): Promise<Entities | undefined>;
  /** Undefined when nothing has changed since the last good copy. */
  fetch(): Promise<Entities | undefined>;
}

/** The MDQ service answered 404, so it does not list the provider. */
export class GoneError extends Error {}

const BOUNDS = {
  aggregate: { timeoutMs: 300_000, maxBytes: 256 * MEGABYTE },
  entity: { timeoutMs: 10_000, maxBytes: 2 * MEGABYTE },
};

/**
 * Reads a list of providers. It throws if there is no usable one, so that an emptied list does not replace a good copy.
 */
async function readList(file: string, { keys, now, signal }: FeedContext): Promise<Entities> {
  const entities = await readMetadata({ file, keys, now: now() }, signal);
  if (entities.providers.length > 0) return entities;
  throw new Error(`it holds no usable identity provider. ${entities.skipped[0] ?? ''}`.trim());
}

/**
 * Throws if `offered` is older than the copy in use. Replaying an old signed document could bring back a withdrawn key
 * or provider.
 */
function refuseOlder(current: Entities | undefined, offered: Entities, remedy: string): void {
  const measure = current?.publishedAt && offered.publishedAt ? 'publishedAt' : 'validUntil';
  const [currentTime, offeredTime] = [current?.[measure], offered[measure]];
  if (currentTime === undefined || offeredTime === undefined || offeredTime >= currentTime) return;
  const name = measure === 'publishedAt' ? 'creationInstant' : measure;
  const [was, is] = [currentTime, offeredTime].map((time) => new Date(time).toISOString());
  throw new Error(
    `it is older than the copy in use: its ${name} is ${is}, not ${was} or later. To take it all the same, ${remedy}`,
  );
}

export function fileFeed(file: string, context: FeedContext): Feed {
  let current: Entities | undefined;
  let seen = '';
  return {
    stored: () => Promise.resolve(undefined),
    async fetch() {
      const { mtimeMs, size } = await stat(file);
      if (seen === `${mtimeMs} ${size}`) return undefined;
      const entities = await readList(file, context);
      if (context.keys) refuseOlder(current, entities, 'restart');
      seen = `${mtimeMs} ${size}`;
      return (current = entities);
    },
  };
}

/** A download replaces the copy on disk only once it is verified, and that copy is verified again when read. */
export function urlFeed(url: string, context: FeedContext, kind: keyof typeof BOUNDS): Feed {
  const { http, cacheDirectory, keys, now, signal } = context;
  const copy = join(cacheDirectory, `metadata-${fingerprint(url)}.xml`);
  const read = (file: string): Promise<Entities> =>
    kind === 'aggregate' ? readList(file, context) : readMetadata({ file, keys, now: now() }, signal);
  let conditions: Record<string, string> = {};
  let current: Entities | undefined;
  const stored = async (): Promise<Entities | undefined> =>
    (current ??= existsSync(copy) ? await read(copy).catch(() => undefined) : undefined);

  async function download(file: string): Promise<Entities | undefined> {
    const descriptor = openSync(file, 'wx');
    const sink = (chunk: Buffer): void => writeFileSync(descriptor, chunk);
    const headers = { accept: 'application/samlmetadata+xml, application/xml, */*', ...conditions };
    const reply = await http
      .send({ url, headers, configured: true, ...BOUNDS[kind], signal, sink })
      .finally(() => closeSync(descriptor));
    if (reply.status === 304) return undefined;
    if (reply.status === 404 && kind === 'entity') {
      // The provider was withdrawn, and must not come back from the copy.
      conditions = {};
      current = undefined;
      await rm(copy, { force: true });
      throw new GoneError();
    }
    if (reply.status !== 200) throw new UpstreamError('http-status', `status ${reply.status}`);
    const entities = await read(file);
    if (keys)
      refuseOlder(await stored(), entities, `delete ${basename(copy)} in the cache directory and restart`);
    await rename(file, copy);
    current = entities;
    const { etag, 'last-modified': modified } = reply.headers;
    conditions = {
      ...(etag && { 'if-none-match': String(etag) }),
      ...(modified && { 'if-modified-since': String(modified) }),
    };
    return entities;
  }

  return {
    stored,
    async fetch() {
      const file = `${copy}.${randomUUID()}.tmp`;
      await mkdir(cacheDirectory, { recursive: true });
      return download(file).finally(() => rm(file, { force: true }));
    },
  };
}
