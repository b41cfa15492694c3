import type { SamlConfig } from '../../config/schema.js';
import { categoriesOf, CODE_OF_CONDUCT, RESEARCH_AND_SCHOLARSHIP } from './metadata.js';
import type { SamlKey } from './service.js';

const SERVICE = 'login.saml.service';
const LENGTHS = { name: [5, 40], description: [20, 100] } as const;
const isHttps = (url: string): boolean => url.startsWith('https://');

/**
 * Lists what CLARIN's SAML metadata checker would object to. Each problem names the configuration key that fixes it.
 */
export function* registrationProblems(
  publicUrl: string,
  { service }: SamlConfig,
  published: SamlKey[],
): Iterable<string> {
  if (!isHttps(publicUrl.toLowerCase())) yield 'publicUrl must be https';
  for (const key of ['description', 'logo', 'informationUrl', 'privacyUrl', 'organization'] as const)
    if (!service[key]) yield `${SERVICE}.${key}`;
  for (const key of ['name', 'description'] as const) {
    const [least, most] = LENGTHS[key];
    const { length } = [...(service[key] ?? '')];
    if (length > 0 && (length < least || length > most))
      yield `${SERVICE}.${key} must have ${least} to ${most} characters, and has ${length}`;
  }
  if (service.logo && !isHttps(service.logo.url)) yield `${SERVICE}.logo.url must begin with https://`;
  for (const category of service.entityCategories ? [CODE_OF_CONDUCT, RESEARCH_AND_SCHOLARSHIP] : [])
    if (!categoriesOf(service).includes(category)) yield `${SERVICE}.entityCategories must list ${category}`;
  for (const type of ['administrative', 'technical', 'support'] as const) {
    const contact = service.contacts[type];
    if (!contact) yield `${SERVICE}.contacts.${type}`;
    else
      for (const key of ['givenName', 'surname'] as const)
        if (!contact[key]) yield `${SERVICE}.contacts.${type}.${key}`;
  }
  if (new Set(published.map(({ certificate }) => certificate.fingerprint256)).size < published.length)
    yield 'login.saml.keys must not list a certificate twice';
}
