import type { Catalogue } from '../../catalogue/catalogue.js';
import { fullTitleOf, institutionOf } from '../../catalogue/names.js';
import type { Identity } from '../../identity/identity.js';
import { termsRoute } from '../../licences/access.js';
import { mayManage } from '../../licences/licences.js';
import type { OwnRequest } from '../../licences/requests.js';
import { lazily } from '../../streaming/lazy-text.js';
import { decideToken } from '../../tokens/decide-token.js';
import { table } from '../components/table.js';
import { link, plural, time } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import { stateBadge } from '../licences/holders.js';
import { licenceTable, licensedResources, lockText } from '../licences/notes.js';
import type { View } from '../page.js';

/** What somebody else's share lets the user do with a centre's resource. */
export interface Received {
  title: string;
  operations: string[];
}

const ROWS_UNFOLDED = 10;

/** Every restricted resource, and what this login gives there. */
export function openedSection(
  view: View,
  identity: Identity,
  { snapshot }: Catalogue,
  received: Received[],
): Markup {
  const restricted = [...snapshot.resources.values()].filter(({ restriction }) => restriction !== 'none');
  const rows = lazily(restricted, (resource) => {
    const decision = decideToken(identity, resource);
    const open =
      resource.restriction === 'authOnly' ? 'Open to you.' : 'Open to you if its centre admits your userID.';
    return [
      fullTitleOf(resource),
      institutionOf(resource),
      decision.problem ? ['Locked. ', lockText(view, decision)] : open,
    ];
  });
  const shares = lazily(received, ({ title, operations }) => [title, operations.join(', ')]);
  return html`
    <h2 id="opens">What your login opens</h2>
    <details${restricted.length <= ROWS_UNFOLDED && ' open'}>
      <summary>${plural(restricted.length, 'restricted resource')}</summary>
      ${table('Restricted resources', ['Resource', 'Institution', 'For you'], rows, 'All resources are open to everybody.')}
    </details>
    ${received.length > 0 && html`<h3>Shared with your groups</h3>${table('Shared with your groups', ['Resource', 'You may'], shares)}`}
  `;
}

export function licenceSection(view: View, catalogue: Catalogue, requests: OwnRequest[]): Content {
  const licensed = licensedResources(catalogue.snapshot);
  const rows = lazily(
    requests.toReversed(),
    ({ resource, state, from, until, terms, termsVersion, requestedAt }) => [
      link(view, termsRoute(resource), fullTitleOf(catalogue.describe(resource))),
      stateBadge(state),
      from && (until ? time(until) : 'no end'),
      html`<details><summary>Version ${termsVersion}, on ${time(requestedAt)}</summary><p class="plain-text">${terms}</p></details>`,
    ],
  );
  const isManager = licensed.some(({ resource }) => mayManage(view.identity?.user, resource));
  return (
    licensed.length + requests.length > 0 &&
    html`
      <h2 id="licences">Licences</h2>
      ${isManager && html`<p>${link(view, '/licences', 'Decide on requests')} for the licences that you manage.</p>`}
      ${requests.length > 0 && table('Your access', ['Resource', 'State', 'Ends', 'Terms that you accepted'], rows)}
      ${licenceTable(view, catalogue.snapshot)}
    `
  );
}
