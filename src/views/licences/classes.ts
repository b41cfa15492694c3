import type { Catalogue } from '../../catalogue/catalogue.js';
import { fullTitleOf } from '../../catalogue/names.js';
import { MOST_SEATS, type Invitation } from '../../licences/invitations.js';
import { lazily } from '../../streaming/lazy-text.js';
import { dangerousAction } from '../components/dangerous-action.js';
import { dateField, numberField, textField } from '../components/fields.js';
import { form } from '../components/form.js';
import { table } from '../components/table.js';
import { code, link, plural, time } from '../components/text.js';
import { html, type Content, type Markup } from '../html.js';
import type { Page, View } from '../page.js';

// Invitations to a licence, and who has joined by them.

function classCard(
  title: string,
  { seats, until, leader, isOpen, joined }: Invitation,
  action?: Content,
): Markup {
  const rows = lazily(joined, ({ name, userID, institution }) => [
    html`<bdi>${name}</bdi>`,
    code(userID),
    institution,
  ]);
  return html`
    <section class="card">
      <h3>${title} <small>until ${time(until)}${leader && `, led by ${leader}`}${!isOpen && ', link withdrawn'}</small></h3>
      <details${joined.length <= 50 && ' open'}>
        <summary>${joined.length} of ${plural(seats, 'seat')} taken</summary>
        ${table('Who has joined', ['Name', 'userID', 'Institution'], rows, 'Nobody has joined yet.')}
      </details>
      ${action}
    </section>
  `;
}

export function ledClasses(catalogue: Catalogue, classes: Invitation[]): Content {
  const cards = lazily(classes, (led) => classCard(fullTitleOf(catalogue.describe(led.resource)), led));
  return classes.length > 0 && html`<h2 id="classes">Classes that you lead</h2>${cards}`;
}

/** For an owner or manager. */
export function classSection(view: View, resource: string, classes: Invitation[]): Markup {
  const hidden = { resource };
  const fields = [
    numberField({ name: 'seats', label: 'Seats', min: 1, max: MOST_SEATS, value: 30 }),
    dateField({ name: 'until', label: 'Last day of access', isRequired: true }),
    textField({ name: 'leader', label: "Leader's userID, if any", maxLength: 4000, isOptional: true }),
  ];
  const withdrawal = ({ id }: Invitation): Markup =>
    dangerousAction(view, {
      action: `/licences/invitations/${id}/withdraw`,
      hidden,
      button: 'Withdraw link',
    });
  return html`
    <h2 id="classes">Classes</h2>
    <p>Whoever follows an invitation link and accepts the terms has access at once. The leader sees who has joined.</p>
    ${lazily(classes, (invitation) => classCard('Class', invitation, invitation.isOpen && withdrawal(invitation)))}
    ${form(view, { action: '/licences/invitations', hidden, fields, button: 'Make an invitation link' })}
  `;
}

export function classLinkPage(
  view: View,
  made: { url: string; seats: number; until: number; back: string },
): Page {
  return {
    title: 'Invitation link',
    body: html`
      <p>It has ${plural(made.seats, 'seat')}, and gives access until ${time(made.until)}. Copy it now, since it is
        not shown again.</p>
      <pre id="invitation">${made.url}</pre>
      <p>${link(view, made.back, 'Back to the holders')}</p>
    `,
  };
}
