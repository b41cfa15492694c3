import type { FastifyReply } from 'fastify';
import type { LazyText } from '../../streaming/lazy-text.js';

/** Sends JSON with `version` as its ETag. If the client has that version, it sends 304 and does not build the JSON. */
export async function sendWithEtag(
  reply: FastifyReply,
  version: string,
  json: () => LazyText,
): Promise<FastifyReply> {
  reply.headers({ etag: `W/"${version}"`, 'cache-control': 'private, no-cache' });
  if (reply.request.headers['if-none-match']?.includes(`"${version}"`)) return reply.code(304).send();
  return reply.sendJson(json());
}
