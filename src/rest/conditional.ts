import type { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';

/** Sends JSON under an ETag, or 304 without making it when the client has that version. */
export function sendVersion(
  reply: FastifyReply,
  version: string,
  json: () => string | Readable,
): FastifyReply {
  reply.headers({ etag: `W/"${version}"`, 'cache-control': 'private, no-cache' });
  if (reply.request.headers['if-none-match']?.includes(`"${version}"`)) return reply.code(304).send();
  return reply.type('application/json; charset=utf-8').send(json());
}
