import Type from 'typebox';
import { badRequest } from '../errors.js';
import { show, type PageParts } from '../routes/pages/show.js';
import { PUBLIC_PAGE, type App } from '../routes/route.js';
import { hiddenFields } from '../views/components/fields.js';
import { html } from '../views/html.js';
import {
  loginResponse,
  readLoginRequest,
  signElement,
  type IdentityProvider,
  type Released,
} from './saml.js';

export const DEMO_SCOPE = 'demo.example';
export const OWL = `owl@${DEMO_SCOPE}`;
export const LOGIN_PATH = '/demo-university/login';

const member = { eduPersonScopedAffiliation: [`member@${DEMO_SCOPE}`] };

const ACCOUNTS: { name: string; about: string; released: Released }[] = [
  {
    name: 'Demo Owl',
    about: `Principal name ${OWL}. Owns the Demo Archive's corpora, and is an administrator.`,
    released: { eduPersonPrincipalName: [OWL], ...member },
  },
  {
    name: 'Demo Fox',
    about: `Principal name fox@${DEMO_SCOPE}. A researcher whom Demo Owl can admit.`,
    released: { eduPersonPrincipalName: [`fox@${DEMO_SCOPE}`], ...member },
  },
  { name: 'Demo Hare', about: 'A targeted id only.', released: { eduPersonTargetedID: ['hare-7f3a'] } },
  { name: 'Demo Mole', about: 'A mail address only.', released: { mail: [`mole@${DEMO_SCOPE}`] } },
  { name: 'Demo Moth', about: 'No identifier at all.', released: {} },
];

const Login = Type.Object({ SAMLRequest: Type.String(), RelayState: Type.String() });

/**
 * The login page of the demo's identity provider, which asks for no password. It shows one form for each account,
 * holding that account's signed SAML response.
 */
export function demoProviderRoutes(app: App, parts: PageParts, provider: IdentityProvider): void {
  app.get(LOGIN_PATH, { config: PUBLIC_PAGE, schema: { querystring: Login } }, ({ query }, reply) => {
    const acsUrl = parts.site.url('/saml/acs');
    let request;
    try {
      request = { ...readLoginRequest(query.SAMLRequest), acsUrl };
    } catch {
      throw badRequest('This is no SAML login request. Begin at the search page.');
    }
    const forms = ACCOUNTS.map(({ name, about, released }) => {
      const response = signElement(
        loginResponse(provider, request, { ...released, displayName: [name] }),
        'Response',
        provider.key,
      );
      const fields = hiddenFields({
        SAMLResponse: Buffer.from(response).toString('base64'),
        RelayState: query.RelayState,
      });
      return html`
        <form class="actions" method="post" action="${acsUrl}">
          ${fields}
          <button>${name}</button>
          <small>${about}</small>
        </form>
      `;
    });
    return show(parts, reply, () => ({
      title: `Log in at ${provider.name}`,
      body: html`
        <p>This stands in for your institution's login page. Its accounts are fictional and need no password.</p>
        ${forms}
      `,
    }));
  });
}
