import { REFUSALS, type ProviderHealth } from '../../health/logins.js';
import { ATTRIBUTE_URIS } from '../../identity/attribute-names.js';
import { foldForSearch, providerName, type Provider } from '../../identity/federation/provider.js';
import { hiddenFields, textField } from '../components/fields.js';
import { table } from '../components/table.js';
import { code, link, plural, time, timeText } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { View } from '../page.js';

const SHOWN = 50;

export interface ProviderList {
  healths: ProviderHealth[];
  known: Map<string, Provider>;
  filter: string | undefined;
}

/** The part of /admin that says whose logins fail. `kept` are the page's other filters. */
export function providerSection(
  view: View,
  { healths, known, filter }: ProviderList,
  kept: Record<string, string | undefined>,
): Markup {
  const wanted = foldForSearch(filter ?? '');
  const found = healths.filter(({ entityID }) =>
    `${entityID.toLowerCase()} ${known.get(entityID)?.searchText ?? ''}`.includes(wanted),
  );
  const rows = found
    .slice(0, SHOWN)
    .map(({ entityID, logins, lastLoginAt, withoutUserID, refusals }): Content[] => {
      const provider = known.get(entityID);
      return [
        html`${provider && [providerName(provider), html`<br>`]}<small>${code(entityID)}</small>`,
        html`${logins}${logins > 0 && html` <small>last ${time(lastLoginAt)}</small>`}`,
        refusals.length > 0
          ? refusals.map(
              ({ code: cause, count }) =>
                html`<div>${count} ${cause.replace('_', ' ')}: <small><q>${REFUSALS[cause]}</q></small></div>`,
            )
          : 0,
        withoutUserID,
        link(
          view,
          `/admin/providers/report?${new URLSearchParams({ provider: entityID }).toString()}`,
          'Text to send',
        ),
      ];
    });
  const field = textField({
    name: 'provider',
    label: 'Name or entityID',
    maxLength: 1024,
    value: filter,
    isOptional: true,
  });
  return html`
    <h2 id="providers">Logins in the last day</h2>
    <form class="fields" action="${view.site.path('/admin#providers')}">${hiddenFields(kept)}${field()}<button>Find</button></form>
    ${table('Logins', ['Identity provider', 'Logins', 'Refused', 'Without a userID', 'Report'], rows)}
    ${found.length > SHOWN && html`<p class="quiet">These are the ${SHOWN} of ${plural(found.length, 'provider')} with the most trouble.</p>`}
  `;
}

/** Plain text, for the operator to send to the institution. */
export function providerReport(
  { site, config }: Pick<View, 'site' | 'config'>,
  health: ProviderHealth,
  provider: Provider | undefined,
): string {
  const { entityID, logins, withoutUserID, dropped, refusals } = health;
  const wanted = config.login.userIDAttributes.map((name) => `${name} (${ATTRIBUTE_URIS[name]})`);
  const lines = [
    provider?.support && `To: ${provider.support}`,
    `Logins from ${entityID} at ${config.frontend.title}, ${site.publicUrl}`,
    `In the last day, ${plural(logins, 'login')} worked.`,
    ...refusals.map(
      ({ code: cause, count, lastAt }) =>
        `Refused ${plural(count, 'time')}, last at ${timeText(lastAt)}: ${REFUSALS[cause]}`,
    ),
    withoutUserID > 0 &&
      `${plural(withoutUserID, 'login')} brought no identifier, so those users cannot search corpora that need one. Please release one of: ${wanted.join(', ')}.`,
    ...dropped.map(
      ([name, count]) =>
        `In ${plural(count, 'login')}, a value of ${name} could not be used. Mostly its scope is not a shibmd:Scope of your metadata. The user's account page says why.`,
    ),
    config.login.saml && `Our metadata is at ${site.url('/saml/metadata')}`,
  ];
  return `${lines.flatMap((line) => (line ? line.replace(/\p{Cc}/gu, ' ') : [])).join('\n\n')}\n`;
}
