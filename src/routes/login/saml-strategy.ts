import { X509Certificate } from 'node:crypto';
import { Strategy, type Profile, type SamlConfig, type VerifiedCallback } from '@node-saml/passport-saml';
import type { Provider } from '../../identity/federation/provider.js';
import { loginError } from '../../identity/login-error.js';
import type { Service } from '../../identity/saml/service.js';

/** Parses a provider's certificates. Damaged ones are skipped, so that the others can still be used. */
export function usableCertificates({ certificates }: Provider): X509Certificate[] {
  const usable = certificates.flatMap((base64) => {
    try {
      return new X509Certificate(Buffer.from(base64, 'base64'));
    } catch {
      return [];
    }
  });
  if (usable.length === 0)
    throw loginError('certificate', "Your institution's metadata has no usable certificate.");
  return usable;
}

function optionsFor(service: Service, provider: Provider, requestId: string): SamlConfig {
  return {
    issuer: service.entityID,
    callbackUrl: service.acsUrl,
    entryPoint: provider.loginUrl,
    generateUniqueId: () => requestId,
    idpCert: usableCertificates(provider).map(String),
    ...(provider.wantsSignedRequests && {
      privateKey: service.keys[0].privateKey,
      publicCert: service.keys[0].certificate.toString(),
    }),
    signatureAlgorithm: 'sha256',
    digestAlgorithm: 'sha256',
    // Bindings 3.5.4: a request in a form is not deflated.
    skipRequestCompression: provider.needsPost,
    // By default the library requests an e-mail NameID and a password login, which real providers refuse.
    identifierFormat: null,
    disableRequestedAuthnContext: true,
  };
}

/**
 * Creates a passport-saml strategy for one login. `verify` checks a posted response, and its result becomes
 * passport's user. It replaces the library's own check, which supports too few algorithms and takes seconds on a
 * padded response.
 */
export function strategyFor(
  service: Service,
  provider: Provider,
  requestId: string,
  verify?: () => Promise<object>,
): Strategy {
  const strategy = new Strategy(
    optionsFor(service, provider, requestId),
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

/**
 * The form fields of a login request for the HTTP-POST binding. We render the form ourselves, because the
 * strategy's own form hangs under Fastify and has an inline script.
 */
export async function requestFields(strategy: Strategy, relayState: string): Promise<Record<string, string>> {
  return (await strategy._saml?.getAuthorizeMessageAsync(relayState, {})) as Record<string, string>;
}
