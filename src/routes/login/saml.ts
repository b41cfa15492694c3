import { randomBytes } from 'node:crypto';
import { Authenticator, type Strategy as AnyStrategy } from '@fastify/passport';
import type { Strategy } from '@node-saml/passport-saml';
import type { FastifyReply, FastifyRequest } from 'fastify';
import Type from 'typebox';
import type { SamlConfig } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { randomSecret, sameSecret } from '../../crypto/secrets.js';
import { Documents, type DocumentStorage } from '../../database/documents.js';
import { HttpError, retryAfter } from '../../errors.js';
import type { Provider } from '../../identity/federation/provider.js';
import type { User } from '../../identity/identity.js';
import { loginError } from '../../identity/login-error.js';
import { withoutDeclaration } from '../../identity/saml/bounded-xml.js';
import { serviceMetadata } from '../../identity/saml/metadata.js';
import { ResponseThread } from '../../identity/saml/response-thread.js';
import type { Verified } from '../../identity/saml/response-worker.js';
import type { Service } from '../../identity/saml/service.js';
import { userFrom } from '../../identity/user-id.js';
import { requestFormPage } from '../../views/login/request-form.js';
import { decodeText } from '../../xml/decode.js';
import { show } from '../pages/show.js';
import { closeSignal } from '../plugins/streamed-replies.js';
import { empty, media, REDIRECT } from '../replies.js';
import { PUBLIC, PUBLIC_PAGE, type App } from '../route.js';
import {
  finishLogin,
  LAST_PROVIDER_COOKIE,
  LoginQuery,
  loginTarget,
  type LoginParts,
} from './begin-and-finish.js';
import { requestFields, strategyFor, usableCertificates } from './saml-strategy.js';

interface StartedLogin {
  provider: string;
  requestId: string;
  /** The value of the cookie of the browser that began the login. */
  browser: string;
  target: string;
}

interface VerifiedLogin extends StartedLogin {
  user: User;
  limit?: number;
}

const LOGIN_SECONDS = 1800;
const YEAR_SECONDS = 31_536_000;
const MAX_RESPONSE_BYTES = 1_000_000;

/**
 * Whether the browser is at localhost while the public URL has 127.0.0.1, or the reverse. The login cookie would
 * then be set for a host name at which the service never receives it.
 */
function isAtOtherLoopbackName({ headers, hostname }: FastifyRequest, { origin }: Site): boolean {
  const names = [hostname, new URL(origin).hostname].sort().join();
  return (
    names === '127.0.0.1,localhost' && headers['sec-fetch-mode'] === 'navigate' && !headers['x-forwarded-for']
  );
}

/** The routes of the built-in SAML service provider: beginning a login, taking the response, and the metadata. */
export async function samlRoutes(
  app: App,
  parts: LoginParts & { storage: DocumentStorage },
  saml: SamlConfig,
  service: Service,
): Promise<void> {
  const { config, site, federation, storage, now, countLogin } = parts;
  const lifetimeMs = LOGIN_SECONDS * 1000;
  const startedLogins = new Documents<StartedLogin>(storage, { name: 'login', lifetimeMs, maxMegabytes: 16 });
  const verifiedLogins = new Documents<VerifiedLogin>(storage, {
    name: 'answered-login',
    lifetimeMs: 60_000,
    maxMegabytes: 16,
  });
  const targets = new Documents<string>(storage, { name: 'login-target', lifetimeMs, maxMegabytes: 16 });
  const responses = new ResponseThread();
  const browserCookie = site.cookieName('fcs-login');
  /** Tabs that begin at the same moment cannot see each other's cookie, so each sets one under a name of its own. */
  const browserCookies = ({ cookies }: FastifyRequest): [name: string, value: string][] =>
    Object.entries(cookies).flatMap(([name, value = '']) =>
      name.startsWith(browserCookie) && /^[\w-]+$/.test(name) && /^[\w-]{43}$/.test(value)
        ? [[name, value]]
        : [],
    );

  // The plugin does not start without this decorator, though we keep no session in it.
  app.decorateRequest('session', null as never);
  const passport = new Authenticator();
  await app.register(passport.initialize());

  /** Runs the strategy with only the given query and body, because it acts on any SAML parameter that it finds. */
  async function runStrategy(
    strategy: Strategy,
    request: FastifyRequest,
    reply: FastifyReply,
    query: object,
    body?: object,
  ): Promise<unknown> {
    Object.assign(request, { query, body });
    let verified: unknown;
    const authenticate = passport.authenticate(
      strategy as unknown as InstanceType<typeof AnyStrategy>,
      { session: false },
      (_request, _reply, error, user) => {
        verified = user;
        return user
          ? Promise.resolve()
          : Promise.reject(error ?? new Error('the response holds no assertion'));
      },
    );
    await authenticate.call(app, request, reply);
    return verified;
  }

  async function providerOf(entityID: string, caller: string): Promise<Provider> {
    const provider = await federation.find(entityID, caller);
    if (provider) return provider;
    if (!federation.ready)
      throw new HttpError(
        503,
        'not_ready',
        'The list of institutions is not loaded. Try again shortly.',
        retryAfter(5),
      );
    throw new HttpError(
      400,
      'login_provider',
      `${entityID} is no identity provider that this service knows and admits.`,
    );
  }

  async function discoveryUrl(target: string, cameBack: boolean, caller: string): Promise<string> {
    // A discovery service that comes back without a choice would otherwise send the user in circles.
    if (!saml.discoveryUrl || cameBack)
      return site.path(`/login/choose?redirect=${encodeURIComponent(target)}`);
    const url = new URL(saml.discoveryUrl);
    url.searchParams.set('entityID', service.entityID);
    // The target is stored here and not sent to the discovery service, since it may hold a query or an invitation.
    const handle = randomSecret(16);
    await targets.put(handle, target, caller);
    url.searchParams.set('return', `${service.loginUrl}?discovered=${handle}`);
    return url.href;
  }

  app.get(
    '/login',
    {
      config: PUBLIC_PAGE,
      schema: {
        summary: 'Begin a login',
        querystring: LoginQuery,
        response: { 200: media('text/html'), ...empty(302, 303) },
      },
    },
    async (request, reply) => {
      await countLogin(request.ip);
      if (isAtOtherLoopbackName(request, site)) return reply.redirect(site.origin + request.url);
      const { caller } = request.identity;
      const { discovered } = request.query;
      const target = discovered
        ? site.localTarget(await targets.get(discovered))
        : loginTarget(site, request.query);
      const entityID = request.query.entityID || federation.only()?.entityID;
      if (!entityID) return reply.redirect(await discoveryUrl(target, discovered !== undefined, caller));
      const provider = await providerOf(entityID, caller);

      const [cookie, browser] = browserCookies(request)[0] ?? [
        `${browserCookie}-${randomSecret(6)}`,
        randomSecret(),
      ];
      const requestId = `_${randomBytes(20).toString('hex')}`;
      const RelayState = randomSecret();
      await startedLogins.put(RelayState, { provider: entityID, requestId, browser, target }, caller);
      reply.setCookie(cookie, browser, { ...site.cookie, maxAge: LOGIN_SECONDS });
      const strategy = strategyFor(service, provider, requestId);
      if (provider.needsPost) {
        const fields = await requestFields(strategy, RelayState);
        return show(parts, reply, () => requestFormPage(provider, fields));
      }
      await runStrategy(strategy, request, reply, { RelayState });
      return reply;
    },
  );

  const Posted = Type.Object({
    SAMLResponse: Type.String({ minLength: 1 }),
    RelayState: Type.Optional(Type.String()),
  });
  app.post(
    saml.acsPath,
    {
      config: PUBLIC_PAGE,
      bodyLimit: MAX_RESPONSE_BYTES,
      schema: { summary: 'Assertion consumer service', body: Posted, response: REDIRECT },
    },
    async (request, reply) => {
      const { SAMLResponse, RelayState = '' } = request.body;
      const login = await startedLogins.take(RelayState);
      if (!login) {
        throw loginError(
          'unsolicited',
          'This response belongs to no login that is under way: it was used before, came too late, or was never asked for.',
        );
      }
      const { caller } = request.identity;
      request.loginProvider = login.provider;
      const provider = await providerOf(login.provider, caller);
      const { entityID: issuer } = provider;
      const expected = {
        issuer,
        requestId: login.requestId,
        audience: service.entityID,
        acsUrl: service.acsUrl,
        allowSha1: saml.allowSha1.includes(issuer),
        allowShortKey: saml.allowShortKeys.includes(issuer),
        now: now(),
      };
      const keys = {
        signing: usableCertificates(provider).map(({ publicKey }) => publicKey),
        decrypting: [...service.keys, ...service.retiredKeys].map(({ privateKey }) => privateKey),
      };
      const xml = withoutDeclaration(decodeText(Buffer.from(SAMLResponse, 'base64')).text);
      const strategy = strategyFor(service, provider, login.requestId, () =>
        responses.verify({ xml, expected, keys }, caller, closeSignal(reply)),
      );
      const { values, limit } = (await runStrategy(
        strategy,
        request,
        reply,
        {},
        { SAMLResponse },
      )) as Verified;
      const release = { provider: issuer, service: service.entityID, values };
      const user = userFrom(release, federation.scopeRules(provider), config.login.userIDAttributes);

      // The provider's cross-site POST carries no SameSite=Lax cookie, but the GET after a 303 does. The redirect
      // uses a new code, because whoever began the login knows its RelayState and may not be the one who finished
      // it.
      const code = randomSecret();
      await verifiedLogins.put(code, { ...login, user, limit }, caller);
      return reply.redirect(site.path(`/saml/finish?code=${code}`), 303);
    },
  );

  const Finish = Type.Object({ code: Type.String() });
  app.get(
    '/saml/finish',
    { config: PUBLIC_PAGE, schema: { hide: true, querystring: Finish } },
    async (request, reply) => {
      const login = await verifiedLogins.take(request.query.code);
      if (!login) throw loginError('unsolicited', 'This login was finished before, or took too long.');
      request.loginProvider = login.provider;
      if (!browserCookies(request).some(([, value]) => sameSecret(value, login.browser))) {
        throw loginError(
          'browser',
          `This login was begun in another browser, or its cookie is missing. Allow cookies, and begin at ${site.url('/')}.`,
        );
      }
      reply.setCookie(site.cookieName(LAST_PROVIDER_COOKIE), login.provider, {
        ...site.cookie,
        maxAge: YEAR_SECONDS,
      });
      return finishLogin(parts, reply, login);
    },
  );

  app.get(
    '/saml/metadata',
    {
      config: PUBLIC,
      schema: { summary: 'Our SAML metadata', response: { 200: media('application/samlmetadata+xml') } },
    },
    (_request, reply) =>
      reply.type('application/samlmetadata+xml').send(serviceMetadata(config, saml, service)),
  );
}
