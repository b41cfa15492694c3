import type { Catalogue } from '../../catalogue/catalogue.js';
import type { Grant } from '../../delegation/grants.js';
import type { Provider } from '../../identity/federation/provider.js';
import { userOf, vouchedUserID, type Identity } from '../../identity/identity.js';
import type { Invitation } from '../../licences/invitations.js';
import type { OwnRequest } from '../../licences/requests.js';
import { dangerousAction } from '../components/dangerous-action.js';
import { link } from '../components/text.js';
import { html } from '../html.js';
import { ledClasses } from '../licences/classes.js';
import type { Page, View } from '../page.js';
import { licenceSection, openedSection, type Received } from './access.js';
import { groupSection } from './groups.js';
import { identitySection } from './identity.js';
import { resourceSection, type OwnedResource, type Shares } from './sharing.js';
import { tokenSection } from './tokens.js';

export interface Account extends Shares {
  identity: Identity;
  provider: Provider | undefined;
  tokens: Grant[];
  resources: OwnedResource[];
  catalogue: Catalogue;
  received: Received[];
  requests: OwnRequest[];
  classes: Invitation[];
}

export function accountPage(view: View, account: Account): Page {
  const { identity, provider, tokens, groups, resources, catalogue } = account;
  const user = userOf(identity);
  return {
    title: 'Your account',
    body: html`
      ${identitySection(view, identity, provider)}
      ${openedSection(view, identity, catalogue, account.received)}
      ${licenceSection(view, catalogue, account.requests)}
      ${ledClasses(catalogue, account.classes)}
      ${user.userID && tokenSection(view, tokens)}
      ${user.userID && groupSection(view, groups, vouchedUserID(user) !== undefined)}
      ${resourceSection(view, resources, account)}
      <h2 id="data">Your data</h2>
      <p>${link(view, '/api/account', 'Export all your data')} as JSON.</p>
      ${dangerousAction(view, { action: '/account/delete', button: 'Delete my data' })}
    `,
  };
}
