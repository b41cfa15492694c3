import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { loginResponse } from '#src/demo/saml.js';
import { readResponse } from '#src/identity/saml/response.js';
import { releasedValues } from '#src/identity/saml/assertion.js';
import { HttpError } from '#src/errors.js';
import { SEEDED } from '../support/basics.js';
import { identityProvider, principal } from '../support/service.js';
import * as xmlsec from './peers/xmlsec.js';

// Signed responses are changed in seeded ways. Whatever we accept, xmlsec1 must accept, with the signed identity.

const CASES_PER_ORIGINAL = 1500;
const provider = await identityProvider('a');
const request = { id: '_request', service: 'https://sp.example/', acsUrl: 'https://sp.example/acs' };
const keys = { signing: [new X509Certificate(provider.cert).publicKey], decrypting: [] };
const expected = {
  issuer: provider.entityID,
  requestId: request.id,
  audience: request.service,
  acsUrl: request.acsUrl,
  now: Date.now(),
};
const unsigned = loginResponse(provider, request, { ...principal('owl'), o: ['Faculty'] });

/** Every element, by where it begins, where its start tag ends, where its end tag begins, and where it ends. */
function elementsOf(xml) {
  const [all, open] = [[], []];
  for (const { 0: tag, 1: slash, 2: name, index } of xml.matchAll(
    /<!--[^]*?-->|<!\[CDATA\[[^]*?\]\]>|<(\/?)([\w:]+)[^>]*>/g,
  )) {
    const after = index + tag.length;
    if (!name) continue;
    if (slash) Object.assign(open.pop() ?? {}, { close: index, end: after });
    else all.push({ name, start: index, content: after, close: after, end: after });
    if (!slash && !tag.endsWith('/>')) open.push(all.at(-1));
  }
  return all;
}

const insert = (xml, at, text) => xml.slice(0, at) + text + xml.slice(at);
const textOf = (xml, { start, end }) => xml.slice(start, end);
const replaced = (xml, { start, end }, text) => xml.slice(0, start) + text + xml.slice(end);
const placeAt = (element, number) => [element.start, element.content, element.close, element.end][number % 4];
const forged = (text) => text.replaceAll('owl@', 'fox@');
const withoutSignature = (text) => text.replace(/<ds:Signature[^]*?<\/ds:Signature>/g, '');
const pick = (list, number) => list[number % list.length];
const addAttribute = (xml, { start, name }, text) => insert(xml, start + 1 + name.length, ` ${text}`);

/** Each gets the document, an element to change, another as a place, and a number. */
const MUTATIONS = {
  remove: (xml, one) => replaced(xml, one, ''),
  copy: (xml, one, other, number) => insert(xml, placeAt(other, number), textOf(xml, one)),
  move: (xml, one, other, number) => {
    const rest = replaced(xml, one, ' '.repeat(one.end - one.start));
    return insert(rest, placeAt(other, number), textOf(xml, one));
  },
  forge: (xml, one) => replaced(xml, one, forged(textOf(xml, one))),
  'forged copy': (xml, one, other, number) => {
    const copy = forged(number % 3 ? withoutSignature(textOf(xml, one)) : textOf(xml, one));
    return insert(
      xml,
      placeAt(number % 5 ? one : other, number),
      number % 7 < 3 ? copy.replace(' ID="', '$&x') : copy,
    );
  },
  wrap: (xml, one, _other, number) => {
    const name = pick(
      ['samlp:Extensions', 'saml:Advice', 'Object', 'saml:Assertion', 'saml:AttributeValue'],
      number,
    );
    return replaced(xml, one, `<${name}>${textOf(xml, one)}</${name}>`);
  },
  'hide the original': (xml, one, _other, number) => {
    const original = textOf(xml, one);
    const [mark, name] = pick(
      [
        ['</ds:Signature>', 'ds:Object'],
        ['</ds:Signature>', 'ds:KeyInfo'],
        ['<samlp:Status>', 'samlp:Extensions'],
        ['<saml:AuthnStatement', 'saml:Advice'],
      ],
      number,
    );
    return replaced(xml, one, forged(original)).replace(
      mark,
      (found) => `<${name}>${original}</${name}>${found}`,
    );
  },
  rename: (xml, one, other, number) => {
    const name = pick(
      [other.name, one.name.replace(/.*:/, ''), one.name.replace(/.*:/, 'samlp:'), `${one.name}x`],
      number,
    );
    const renamed = textOf(xml, one)
      .replace(one.name, name)
      .replace(/<\/[\w:]+>$/, `</${name}>`);
    return replaced(xml, one, renamed);
  },
  comment: (xml, one, _other, number) =>
    insert(
      xml,
      Math.min(one.content + (number % 3) * 2, one.close),
      pick(['<!---->', '<!--fox@a.example-->', '<?fox a?>', '<![CDATA[]]>', ' '], number),
    ),
  namespace: (xml, one, _other, number) =>
    addAttribute(
      xml,
      one,
      pick(
        [
          'xmlns:u="urn:unused"',
          'xmlns="urn:other"',
          'xmlns=""',
          'xmlns:saml="urn:other"',
          `xmlns:ds="${xmlsec.DSIG}"`,
          'xmlns:ds="urn:other"',
          'xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion"',
        ],
        number,
      ),
    ),
  attribute: (xml, one, other, number) =>
    addAttribute(
      xml,
      one,
      pick(
        [
          /ID="[^"]*"/.exec(textOf(xml, other))?.[0] ?? 'ID="x"',
          'xml:lang="en"',
          'xml:id="x"',
          'saml:ID="x"',
        ],
        number,
      ),
    ),
};

/** What the response releases, or undefined if we refuse it. */
function ourVerdict(xml) {
  try {
    return JSON.stringify(releasedValues(readResponse(xml, expected, keys), []));
  } catch (error) {
    if (error instanceof HttpError && error.status === 403) return undefined;
    throw error;
  }
}

const mutations = fc.array(
  fc.tuple(fc.constantFrom(...Object.keys(MUTATIONS)), fc.nat(999), fc.nat(999), fc.nat(9999)),
  { minLength: 1, maxLength: 3, size: 'xsmall' },
);

function mutated(original, steps) {
  return steps.reduce((xml, [name, first, second, number]) => {
    const all = elementsOf(xml);
    const central = all.filter(({ name }) =>
      /:(Response|Assertion|Signature|SignedInfo|AttributeValue)$/.test(name),
    );
    const one = pick(first % 2 && central.length > 0 ? central : all, first >> 1);
    return one ? MUTATIONS[name](xml, one, pick(all, second), number) : xml;
  }, original);
}

for (const c14n of [xmlsec.EXCLUSIVE, xmlsec.INCLUSIVE]) {
  for (const signed of [['Response'], ['Assertion'], ['Assertion', 'Response']]) {
    t.test(`${signed.join(' and ')} signed, with ${c14n}`, async (t) => {
      let original = unsigned;
      for (const name of signed) original = await xmlsec.sign(original, name, provider.key, { c14n });
      const identity = ourVerdict(original);
      t.match(identity, 'owl@a.example');
      t.same(
        [
          await xmlsec.objectionTo(original, provider.cert),
          Boolean(await xmlsec.objectionTo(forged(original), provider.cert)),
        ],
        [undefined, true],
      );
      const [accepted, wrong] = [new Set(), []];
      for (const steps of fc.sample(mutations, { ...SEEDED, numRuns: CASES_PER_ORIGINAL, unbiased: true })) {
        const xml = mutated(original, steps);
        const verdict = ourVerdict(xml);
        if (verdict === undefined || xml === original || accepted.has(xml)) continue;
        accepted.add(xml);
        const objection = verdict === identity ? await xmlsec.objectionTo(xml, provider.cert) : verdict;
        if (objection) wrong.push({ steps: JSON.stringify(steps), objection: objection.slice(0, 300) });
      }
      t.same(wrong.slice(0, 8), []);
      t.ok(accepted.size > 10, `${accepted.size} of ${CASES_PER_ORIGINAL} changed responses were accepted`);
    });
  }
}
