import { X509Certificate } from 'node:crypto';
import {
  Strategy,
  ValidateInResponseTo,
  type Profile,
  type SamlConfig,
  type VerifiedCallback,
} from '@node-saml/passport-saml';
import type { Provider } from '../federation/provider.js';
import { loginFailure } from '../login-failure.js';
import { CLOCK_SKEW_MS } from './response-checks.js';
import type { Service } from './service.js';

/** One damaged certificate must not hide a provider's others. */
function usableCertificates({ certificates }: Provider): string[] {
  const usable = certificates.flatMap((base64) => {
    try {
      return new X509Certificate(Buffer.from(base64, 'base64')).toString();
    } catch {
      return [];
    }
  });
  if (usable.length === 0)
    throw loginFailure('certificate', "Your institution's metadata has no usable certificate.");
  return usable;
}

/** The library's settings between us and one provider, as plain data. */
export function optionsFor(service: Service, provider: Provider): SamlConfig {
  return {
    issuer: service.entityID,
    audience: service.entityID,
    callbackUrl: service.acsUrl,
    entryPoint: provider.loginUrl,
    idpIssuer: provider.entityID,
    idpCert: usableCertificates(provider),
    ...(provider.wantsSignedRequests && { privateKey: service.keys[0].privateKey }),
    signatureAlgorithm: 'sha256',
    // Either signature will do, and the library still requires one. Shibboleth signs the response alone.
    wantAssertionsSigned: false,
    wantAuthnResponseSigned: false,
    // Real providers refuse the library's default wishes for an e-mail NameID and a password login.
    identifierFormat: null,
    disableRequestedAuthnContext: true,
    acceptedClockSkewMs: CLOCK_SKEW_MS,
    validateInResponseTo: ValidateInResponseTo.always,
  };
}

/** Has the library make the request with this id, and accept the answer to no other. */
export function forRequest(requestId: string): Partial<SamlConfig> {
  // The login's state is in the database, where every node finds it and the first response consumes it.
  const startedAt = (id: string | null): Promise<string | null> =>
    Promise.resolve(id === requestId ? new Date().toISOString() : null);
  return {
    generateUniqueId: () => requestId,
    cacheProvider: {
      saveAsync: (_id, value) => Promise.resolve({ value, createdAt: Date.now() }),
      getAsync: startedAt,
      removeAsync: startedAt,
      consumeAsync: startedAt,
    },
  };
}

/** A passport-saml strategy for one login. `verify` checks a posted response, and gives what becomes passport's user. */
export function strategyFor(
  options: SamlConfig,
  requestId: string,
  verify?: () => Promise<object>,
): Strategy {
  const strategy = new Strategy(
    { ...options, ...forRequest(requestId) },
    (profile: Profile | null, done: VerifiedCallback) => done(null, profile ?? undefined),
    (_profile: Profile | null, done: VerifiedCallback) => done(new Error('Single logout is not offered')),
  );
  if (strategy._saml && verify)
    strategy._saml.validatePostResponseAsync = async () => ({
      profile: (await verify()) as Profile,
      loggedOut: false,
    });
  return strategy;
}
