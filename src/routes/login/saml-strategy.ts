import { X509Certificate } from 'node:crypto';
import { Strategy, type Profile, type SamlConfig, type VerifiedCallback } from '@node-saml/passport-saml';
import type { Provider } from '../../identity/federation/provider.js';
import { loginError } from '../../identity/login-error.js';
import type { Service } from '../../identity/saml/service.js';

/** One damaged certificate must not hide a provider's others. */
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
    // Real providers refuse the library's default wishes for an e-mail NameID and a password login.
    identifierFormat: null,
    disableRequestedAuthnContext: true,
  };
}

/**
 * A passport-saml strategy for one login. `verify` checks a posted response, and gives what becomes passport's user.
 * It replaces the library's own check, which knows too few algorithms and takes seconds on a padded response.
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

/** The fields of a request by the POST binding. The strategy's own form hangs under Fastify, and has an inline script. */
export async function requestFields(strategy: Strategy, relayState: string): Promise<Record<string, string>> {
  return (await strategy._saml?.getAuthorizeMessageAsync(relayState, {})) as Record<string, string>;
}
