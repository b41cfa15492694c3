import type { Catalogue } from '../../catalogue/catalogue.js';
import type { Licence, Resource } from '../../catalogue/model.js';
import { fullTitleOf } from '../../catalogue/names.js';
import type { Invitation } from '../../licences/invitations.js';
import { isOwner } from '../../licences/licences.js';
import type { RequestRecord } from '../../licences/records.js';
import { withDescendants } from '../../sru/model.js';
import { lazily } from '../../streaming/lazy-text.js';
import { link } from '../components/text.js';
import { html, type Markup } from '../html.js';
import type { Page, View } from '../page.js';
import { ledClasses } from './classes.js';
import { licenceCard } from './editor.js';
import { decisionForm, holdersRoute, totalsText, type Totals } from './holders.js';
import { licenceTable } from './notes.js';

/** A licence on whose requests the user decides. */
export interface Desk {
  resource: Resource;
  licence: Licence;
  totals: Totals;
  waiting: RequestRecord[];
  /** Who gets mail of a request. Undefined if the service sends none. */
  mailTo: string[] | undefined;
}

function mailNote(mailTo: string[] | undefined): string {
  if (!mailTo) return 'This service sends no mail, so look here for new requests.';
  if (mailTo.length > 0) return `A new request is mailed to ${mailTo.join(', ')}.`;
  return 'Nobody gets mail of a new request, since your login gives no address. Put one in "Contact".';
}

function deskCard(view: View, { resource, licence, totals, waiting, mailTo }: Desk): Markup {
  return html`
    <section class="card">
      <h3>${fullTitleOf(resource)} <small>${totalsText(totals)}</small></h3>
      ${waiting.length > 0 ? decisionForm(view, resource, waiting, ['approve', 'reject']) : html`<p class="quiet">Nobody waits.</p>`}
      ${licence.admission === 'approve' && html`<p class="quiet">${mailNote(mailTo)}</p>`}
      <p>${link(view, holdersRoute(resource.id), 'Holders, classes and report')}</p>
    </section>
  `;
}

export function licencesPage(view: View, catalogue: Catalogue, desks: Desk[], classes: Invitation[]): Page {
  const { snapshot } = catalogue;
  const owned = snapshot.endpoints
    .filter((endpoint) => isOwner(view.identity?.user, endpoint))
    .flatMap(({ resources }) => withDescendants(resources))
    .filter(({ restriction }) => restriction !== 'none');
  const editor = html`
    <h2>Your restricted resources</h2>
    <p>An empty field sets no limit. Hits are counted for each person. A licence also covers its resource's restricted
      parts, unless they have their own. Managers can decide on requests and read the report.</p>
    ${lazily(owned, (resource) => licenceCard(view, resource))}
  `;
  return {
    title: 'Licences',
    body: html`
      ${desks.length > 0 && html`<h2>Requests</h2>${lazily(desks, (desk) => deskCard(view, desk))}`}
      ${ledClasses(catalogue, classes)}
      ${owned.length > 0 && editor}
      <h2>All licences</h2>
      ${licenceTable(view, snapshot)}
    `,
  };
}
