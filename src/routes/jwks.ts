import Type from 'typebox';
import type { KeyRing } from '../tokens/key-ring.js';
import { each, Text } from '../views/json.js';
import { media, streamed } from './replies.js';
import { PUBLIC, type App } from './route.js';

const HEADERS = { 'cache-control': 'public, max-age=60', 'access-control-allow-origin': '*' };

const Keys = Type.Object(
  { keys: Type.Array(Type.Object(each(['kty', 'n', 'e', 'kid', 'alg', 'use'], Text))) },
  { title: 'Keys' },
);

export function jwksRoutes(app: App, keys: KeyRing): void {
  const publish = (url: string, summary: string, type: string, body: () => string): void => {
    const response = { 200: type === 'text/plain' ? media(type) : streamed(Keys) };
    app.get(url, { config: PUBLIC, schema: { summary, tags: ['keys'], response } }, (_request, reply) =>
      reply.headers(HEADERS).type(type).send(body()),
    );
  };
  // This set holds only the active key, because the reference FCS endpoint does not start unless it has exactly one.
  publish('/.well-known/jwks.json', 'The active public key', 'application/json', () =>
    JSON.stringify({ keys: [keys.active.jwk] }),
  );
  publish('/.well-known/jwks-all.json', 'Every public key in use', 'application/json', () =>
    JSON.stringify({ keys: keys.all.map(({ jwk }) => jwk) }),
  );
  publish('/.well-known/public-key.pem', 'The active public key as PEM', 'text/plain', () =>
    String(keys.active.publicKey.export({ type: 'spki', format: 'pem' })),
  );
}
