import type { FastifyReply } from 'fastify';
import type { LazyText } from '../../streaming/lazy-text.js';

/** Sends JSON under an ETag, or 304 without making it when the client has that version. */
export async function sendVersion(
  reply: FastifyReply,
  version: string,
  json: () => LazyText,
): Promise<FastifyReply> {
  reply.headers({ etag: `W/"${version}"`, 'cache-control': 'private, no-cache' });
  if (reply.request.headers['if-none-match']?.includes(`"${version}"`)) return reply.code(304).send();
  return reply.sendJson(json());
}
