import { randomUUID } from 'node:crypto';
import { constants } from 'node:zlib';
import compress from '@fastify/compress';
import cookie from '@fastify/cookie';
import cors, { type FastifyCorsOptions } from '@fastify/cors';
import helmet from '@fastify/helmet';
import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox';
import Fastify, { LogController, type FastifyBaseLogger, type FastifyRequest } from 'fastify';
import { networkMatcher } from '../config/networks.js';
import type { Config } from '../config/schema.js';
import type { Site } from '../config/site.js';
import { badRequest } from '../errors.js';
import type { TimeSlicer } from '../fairness/time-slicer.js';
import { pathOf } from '../log/log.js';
import { MEGABYTE } from '../units.js';
import { describeRoutes } from './openapi/document.js';
import { parseBodies, parseParameters } from './plugins/bodies.js';
import { explainInvalid } from './plugins/error-replies.js';
import { isHealthCheck, shareFairly } from './plugins/fair-use.js';
import type { App } from './route.js';

function corsPolicy(config: Config, site: Site): (request: FastifyRequest) => Promise<FastifyCorsOptions> {
  const { origins, credentials } = config.cors;
  const named = origins.map((origin) => (origin === '*' ? origin : new URL(origin).origin));
  // An OAuth client that runs in a browser calls the API from the origin of its redirect URI, with a token and no
  // cookie.
  const applications = (): string[] =>
    config.clients.flatMap(({ redirectUris }) =>
      redirectUris.filter((uri) => /^https?:/.test(uri)).map((uri) => new URL(uri).origin),
    );
  const common = {
    methods: 'GET,POST,PUT,PATCH,DELETE',
    maxAge: 3600,
    exposedHeaders: 'etag,location,retry-after,content-disposition,x-transaction-id,x-sample-seed',
  };
  return ({ url, headers: { origin = '' } }) => {
    const isApi = /^\/(rest\/|api\/|sru\b|oauth2\/(token|revoke)|openapi\.json)/.test(
      url.slice(site.prefix.length),
    );
    if (!isApi) return Promise.resolve({ origin: false });
    if (named.includes(origin)) return Promise.resolve({ ...common, origin: [origin], credentials });
    return Promise.resolve({ ...common, origin: named.includes('*') ? '*' : applications() });
  };
}

function allowEmbedding(app: App, origins: string[]): void {
  const ancestors = `frame-ancestors ${origins.map((origin) => origin.replace(/\/$/, '')).join(' ')}`;
  app.addHook('onSend', (request, reply, payload, done) => {
    if (request.routeOptions.config.embeddable) {
      const policy = String(reply.getHeader('content-security-policy'));
      reply.header('content-security-policy', policy.replace("frame-ancestors 'none'", ancestors));
      reply.raw.removeHeader('x-frame-options');
    }
    done(null, payload);
  });
}

async function addHeaders(app: App, config: Config, site: Site): Promise<void> {
  const none = ["'none'"];
  const self = ["'self'"];
  await app.register(helmet, {
    // There is no form-action, because browsers would also apply it to the redirects to identity providers and
    // OAuth clients.
    contentSecurityPolicy: {
      useDefaults: false,
      directives: {
        defaultSrc: none,
        scriptSrc: self,
        styleSrc: self,
        connectSrc: self,
        imgSrc: [...self, 'data:'],
        baseUri: none,
        frameAncestors: none,
      },
    },
    strictTransportSecurity: site.cookie.secure && { maxAge: 31_536_000, includeSubDomains: false },
    // With no-referrer, browsers would send "Origin: null" from our own forms.
    referrerPolicy: { policy: 'same-origin' },
    // This policy is off because an OAuth client's login popup needs access to the window that opened it.
    crossOriginOpenerPolicy: false,
    xFrameOptions: { action: 'deny' },
  });
  if (config.frontend.embeddedBy.length > 0) allowEmbedding(app, config.frontend.embeddedBy);
  await app.register(cors, { delegator: corsPolicy(config, site) });
  app.addHook('onRequest', (request, reply, done) => {
    reply.headers({ 'x-transaction-id': request.id, 'cache-control': 'no-store' });
    done(/^[^?]*%00/.test(request.url) ? badRequest('The path holds a NUL character.') : undefined);
  });
}

async function addCompression(app: App): Promise<void> {
  await app.register(compress, {
    encodings: ['br', 'gzip'],
    globalDecompression: false,
    // These are the fastest levels, because results are large and are compressed again for each request.
    brotliOptions: { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } },
    zlibOptions: { level: 1, chunkSize: 128 * 1024 },
  });
}

/** Creates the Fastify instance with its plugins and hooks, but without routes. */
export async function createServer(
  config: Config,
  site: Site,
  log: FastifyBaseLogger,
  slicer: TimeSlicer,
): Promise<App> {
  const app = Fastify({
    loggerInstance: log,
    logController: new LogController({ disableRequestLogging: true }),
    genReqId: ({ headers }) =>
      /^[\x20-\x7e]{1,200}$/.exec(String(headers['x-transaction-id'] ?? ''))?.[0] ?? randomUUID(),
    trustProxy: config.trustedProxies.length > 0 && networkMatcher(config.trustedProxies),
    // A login link holds its query URL-encoded twice, and so may the Referer.
    http: { maxHeaderSize: 32 * 1024 },
    bodyLimit: Math.floor(config.limits.bodyMegabytes * MEGABYTE),
    requestTimeout: 120_000,
    schemaErrorFormatter: explainInvalid,
    routerOptions: { maxParamLength: 4000, ignoreTrailingSlash: true, querystringParser: parseParameters },
  }).withTypeProvider<TypeBoxTypeProvider>();

  app.addHook('onResponse', (request, reply, done) => {
    const { method, url, log: requestLog } = request;
    const line = { method, path: pathOf(url), status: reply.statusCode, ms: Math.round(reply.elapsedTime) };
    requestLog[isHealthCheck(request) ? 'debug' : 'info'](line, 'request');
    done();
  });
  await describeRoutes(app, site);
  await app.register(cookie);
  await addHeaders(app, config, site);
  shareFairly(app, config, slicer);
  parseBodies(app);
  await addCompression(app);
  return app;
}
