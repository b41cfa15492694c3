import { attribute, child, children, textOf, type XmlElement } from '../../xml/read.js';
import { loginError } from '../login-error.js';
import { samlTime } from '../saml-time.js';
import {
  CLOCK_SKEW_MS,
  isFresh,
  isSaml2,
  issuerIsTheChosenOne,
  type Check,
  type Expected,
} from './response-checks.js';
import { hasSamlStructure } from './structure.js';

// Checks on assertions whose signature is verified. Section numbers refer to SAML 2.0 Profiles, unless another document
// is named.

/**
 * Whether `now` is between `NotBefore` and `NotOnOrAfter`. A missing bound passes, and one that is not a date fails.
 */
function isCurrent(element: XmlElement | undefined, now: number): boolean {
  const [from, until] = [attribute(element, 'NotBefore'), attribute(element, 'NotOnOrAfter')];
  return (
    (!from || samlTime(from) <= now + CLOCK_SKEW_MS) && (!until || samlTime(until) > now - CLOCK_SKEW_MS)
  );
}

/** Core 2.5.1.2 */
const isWithinItsTime: Check = (assertion, { now }) => {
  if (isCurrent(child(assertion, 'Conditions'), now)) return;
  throw loginError('time', 'The assertion has expired or is not yet valid. A clock may be wrong.');
};

/** 4.1.4.2, and Core 2.5.1.4: there must be a restriction, and each must name us. */
const audienceIsUs: Check = (assertion, { audience }) => {
  const restrictions = children(child(assertion, 'Conditions'), 'AudienceRestriction');
  const namesUs = (restriction: XmlElement): boolean =>
    children(restriction, 'Audience').some((element) => textOf(element).trim() === audience);
  if (restrictions.length > 0 && restrictions.every(namesUs)) return;
  throw loginError('audience', 'The assertion has another audience than this service.');
};

/** 4.1.4.2 and 4.1.4.3: one and the same bearer confirmation must meet all conditions. */
const bearerIsConfirmed: Check = (assertion, { acsUrl, requestId, now }) => {
  const confirmations = children(child(assertion, 'Subject'), 'SubjectConfirmation')
    .filter((confirmation) => attribute(confirmation, 'Method') === 'urn:oasis:names:tc:SAML:2.0:cm:bearer')
    .map((confirmation) => child(confirmation, 'SubjectConfirmationData'));
  if (confirmations.length === 0)
    throw loginError('bearer', 'The assertion has no bearer SubjectConfirmation.');
  const toUs = confirmations.filter((data) => attribute(data, 'Recipient') === acsUrl);
  if (toUs.length === 0) throw loginError('recipient', "The assertion's Recipient is not this service.");
  const current = toUs.filter((data) => attribute(data, 'NotOnOrAfter') && isCurrent(data, now));
  const requests = current.flatMap((data) => attribute(data, 'InResponseTo') ?? []);
  if (requests.includes(requestId)) return;
  throw requests.length > 0
    ? loginError('request', 'The assertion was not made for this login.')
    : loginError('confirmation', 'The assertion has expired, or was not made for this login.');
};

const authenticationIsPast: Check = (assertion, { now }) => {
  const isPast = (statement: XmlElement): boolean =>
    samlTime(attribute(statement, 'AuthnInstant')) <= now + CLOCK_SKEW_MS;
  if (children(assertion, 'AuthnStatement').every(isPast)) return;
  throw loginError(
    'time',
    'The time of your login is missing or in the future (AuthnInstant). A clock may be wrong.',
  );
};

/** When the provider wants our session to end (4.1.4.3). */
export function sessionLimit(assertions: XmlElement[]): number | undefined {
  const limits = assertions
    .flatMap((assertion) => children(assertion, 'AuthnStatement'))
    .flatMap((statement) => attribute(statement, 'SessionNotOnOrAfter') ?? []);
  return limits.length > 0 ? Math.min(...limits.map((limit) => samlTime(limit))) : undefined;
}

const sessionIsNotOver: Check = (assertion, { now }) => {
  if ((sessionLimit([assertion]) ?? Infinity) > now) return;
  throw loginError('session', "Your institution's session has already ended (SessionNotOnOrAfter).");
};

const CHECKS = [
  hasSamlStructure,
  isSaml2,
  issuerIsTheChosenOne,
  isFresh,
  isWithinItsTime,
  audienceIsUs,
  bearerIsConfirmed,
  authenticationIsPast,
  sessionIsNotOver,
];

/**
 * Checks every assertion. Each must be made for this login, so that nobody can add an assertion about someone else to
 * their own.
 */
export function checkAssertions(assertions: XmlElement[], expected: Expected): void {
  for (const assertion of assertions) for (const check of CHECKS) check(assertion, expected);
  // 4.1.4.2
  if (!assertions.some((assertion) => child(assertion, 'AuthnStatement')))
    throw loginError('statement', 'The assertion has no AuthnStatement.');
}
