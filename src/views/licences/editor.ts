import type { Resource } from '../../catalogue/model.js';
import { fullTitleOf } from '../../catalogue/names.js';
import { licenceOf, namesHolders } from '../../licences/coverage.js';
import { dangerousAction } from '../components/dangerous-action.js';
import {
  hiddenFields,
  numberField,
  selectField,
  textArea,
  textField,
  tickField,
  type Choices,
  type Field,
} from '../components/fields.js';
import { form } from '../components/form.js';
import { link } from '../components/text.js';
import { html, type Markup } from '../html.js';
import type { View } from '../page.js';
import { holdersRoute } from './holders.js';
import { ADMISSION_TEXTS } from './notes.js';

/** The largest numbers, and the longest texts in characters. */
export const MOST = {
  words: 10_000,
  hits: 1_000_000_000,
  days: 36_500,
  terms: 100_000,
  contact: 500,
  purpose: 4000,
  list: 4000,
};

const SCRIPTS: Choices = [
  ['true', 'Allowed'],
  ['false', 'Only in the browser'],
];

function fieldsOf(resource: Resource): Field[] {
  const own = resource.endpoint.licences.get(resource.pid);
  const number = (
    name: 'wordsPerHit' | 'hitsPerDay' | 'hitsPerYear' | 'days',
    label: string,
    max: number,
  ): Field => numberField({ name, label, min: 1, max, value: own?.[name] });
  const line = (name: string, label: string, maxLength: number, value: string | undefined): Field =>
    textField({ name, label, maxLength, value, isOptional: true });
  const admissions = Object.entries(ADMISSION_TEXTS).filter(
    ([value]) => value !== 'approve' || namesHolders(resource),
  );
  return [
    () => html`${hiddenFields({ revision: String(own?.revision ?? -1) })}`,
    number('wordsPerHit', 'Words per hit', MOST.words),
    number('hitsPerDay', 'Hits per day', MOST.hits),
    number('hitsPerYear', 'Hits per year', MOST.hits),
    selectField({ name: 'scripts', label: 'Scripts', choices: SCRIPTS, value: String(own?.scripts ?? true) }),
    textArea({ name: 'terms', label: 'Terms', maxLength: MOST.terms, rows: 5, value: own?.terms }),
    ...(own
      ? [tickField({ name: 'acceptAgain', label: 'Whoever has accepted earlier terms must accept these' })]
      : []),
    selectField({
      ...{ name: 'admission', label: 'Open to', choices: admissions },
      // A choice that is no longer offered must not fall back to the most open one.
      value: own?.admission === 'approve' && !namesHolders(resource) ? 'accept' : own?.admission,
    }),
    number('days', 'Days of access', MOST.days),
    line('contact', 'Contact', MOST.contact, own?.contact),
    line('requires', 'Required permissions', MOST.list, own?.requires?.join(', ')),
    line('managers', "Managers' userIDs", MOST.list, own?.managers?.join(', ')),
  ];
}

export function licenceCard(view: View, resource: Resource): Markup {
  const own = resource.endpoint.licences.get(resource.pid);
  const title = fullTitleOf(resource);
  const hidden = { resource: resource.id };
  const state = licenceOf(resource) ? 'The licence of a resource above it holds.' : 'It has no licence.';
  const deletion = {
    action: '/licences/delete',
    hidden,
    button: 'Delete licence',
    description: `Delete licence: ${title}`,
  };
  return html`
    <section class="card">
      <h3>${title} <small>${resource.pid}</small></h3>
      ${!own && html`<p class="quiet">${state}</p>`}
      ${form(view, { action: '/licences', hidden, fields: fieldsOf(resource), button: 'Save licence', description: `Save licence: ${title}` })}
      <div class="actions">
        ${link(view, holdersRoute(resource.id), 'Record of access')}
        ${own && dangerousAction(view, deletion)}
      </div>
    </section>
  `;
}
