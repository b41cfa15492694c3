import type { Licence, Resource } from '../../catalogue/model.js';
import { fullTitleOf, institutionOf } from '../../catalogue/names.js';
import type { Standing } from '../../identity/identity.js';
import { missingPermissionsOf } from '../../licences/access.js';
import { asksForRequest, namesHolders } from '../../licences/coverage.js';
import { textArea } from '../components/fields.js';
import { form } from '../components/form.js';
import { notice } from '../components/notice.js';
import { facts } from '../components/table.js';
import { link, loginLink, plural, time } from '../components/text.js';
import { html, type Content } from '../html.js';
import type { Page, View } from '../page.js';
import { MOST } from './editor.js';
import { ADMISSION_TEXTS, limitsText } from './notes.js';

export interface TermsLink {
  resource: string;
  invitation?: string;
  /** The path of the search to come back to. */
  redirect?: string;
}

const RECORD = {
  named:
    "The resource's owner will see your name, userID, institution and purpose, and how many searches and hits you had, " +
    'but not your queries. This record is kept for two years after your access has ended, even if you delete your account.',
  unnamed:
    "The resource's owner sees only totals, and does not learn who you are. This service keeps a record of your access " +
    'without your name, for two years after it has ended, even if you delete your account.',
};

const mustAcceptAgain = (standing: Standing | undefined, { oldestAccepted }: Licence): boolean =>
  standing?.state === 'approved' && standing.termsVersion < oldestAccepted;

function standingNotice(standing: Standing, licence: Licence): Content {
  const { state, until, isWaiting } = standing;
  if (mustAcceptAgain(standing, licence))
    return notice('warning', 'The terms have changed. Accept them to go on searching.');
  if (state === 'approved')
    return notice('good', [
      'You have access',
      until && [' until ', time(until)],
      '.',
      isWaiting && ' Your renewal waits for a decision.',
    ]);
  const texts = {
    pending: "Your request waits for the owner's decision.",
    rejected: 'Your last request was rejected.',
    revoked: 'Your access was revoked. Only the owner can give it back.',
    expired: html`Your access ended on ${time(until)}.`,
  };
  return notice('warning', texts[state]);
}

function acceptance(view: View, resource: Resource, licence: Licence, from: TermsLink): Content {
  const { identity } = view;
  if (!identity?.user) return html`<p>${loginLink(view, 'Log in to accept these terms')}</p>`;
  if (!identity.user.userID)
    return notice('warning', 'This licence needs a personal identifier, and your institution released none.');
  const missing = missingPermissionsOf(identity, licence);
  if (missing.length > 0)
    return notice('warning', `Your login does not give you the permission ${missing.join(', ')}.`);
  const standing = identity.standings?.at(licence.key);
  const [isHolder, isAgain] = [standing?.state === 'approved', mustAcceptAgain(standing, licence)];
  const hasNothingToAsk =
    !from.invitation &&
    !isAgain &&
    ((licence.admission === 'approve' && standing?.isWaiting) || (isHolder && !standing?.until));
  if (standing?.state === 'revoked' || hasNothingToAsk) return undefined;

  const applies = licence.admission === 'approve' && !from.invitation && !isAgain;
  const entered = view.refusal?.values.purpose;
  const purpose = textArea({
    name: 'purpose',
    label: 'What do you need the corpus for?',
    maxLength: MOST.purpose,
    rows: 4,
    // After a change of the terms the form is another one, and the purpose must not be lost.
    value: typeof entered === 'string' ? entered : undefined,
    isRequired: true,
  });
  const renews = isHolder && !isAgain && !from.invitation;
  const button = `Accept the terms${renews ? ' and renew' : applies ? ' and apply' : ''}`;
  const hidden = { ...from, termsVersion: String(licence.termsVersion) };
  return html`
    <p>${RECORD[namesHolders(resource) ? 'named' : 'unnamed']}${from.invitation && " The class's leader will see that you have joined."}</p>
    ${form(view, { action: '/licences/terms', hidden, fields: applies ? [purpose] : [], button })}
  `;
}

/** `invited` is when the access by the link's invitation would end, or why that cannot be used. */
export function termsPage(
  view: View,
  resource: Resource,
  licence: Licence,
  from: TermsLink,
  invited?: number | string,
): Page {
  const { admission = 'login', terms, termsVersion, days, contact, requires } = licence;
  const standing = asksForRequest(licence) && view.identity?.standings?.at(licence.key);
  const about = {
    Institution: institutionOf(resource),
    'Open to': [
      ADMISSION_TEXTS[admission],
      requires?.length ? `, with the permission ${requires.join(', ')}` : '',
    ],
    ...(days && asksForRequest(licence) && { 'Access lasts': plural(days, 'day') }),
    Limits: limitsText(view, licence),
    ...(contact && { Contact: html`<bdi>${contact}</bdi>` }),
  };
  const usable = {
    resource: resource.id,
    redirect: from.redirect,
    invitation: typeof invited === 'number' ? from.invitation : undefined,
  };
  return {
    title: `Licence of ${fullTitleOf(resource)}`,
    body: html`
      ${standing && standingNotice(standing, licence)}
      ${typeof invited === 'number' ? notice('good', html`You are invited, with access until ${time(invited)}.`) : invited && notice('problem', invited)}
      ${facts(about)}
      ${terms && html`<h2>Terms <small>version ${termsVersion}</small></h2><p id="terms" class="plain-text">${terms}</p>`}
      ${asksForRequest(licence) && acceptance(view, resource, licence, usable)}
      <p>${from.redirect ? html`<a href="${from.redirect}">Back to your search</a>` : link(view, '/search', 'Go to the search')}</p>
    `,
  };
}
