import { attribute, child, children, childText, descendants, type XmlElement } from '../../xml/read.js';
import { loginFailure } from '../login-failure.js';
import { ENCRYPTION_METHODS } from './metadata.js';

// What the SAML library leaves unchecked. Sections are those of SAML 2.0 Profiles, unless named.

export const CLOCK_SKEW_MS = 180_000;

/** The login that a response must answer. */
export interface Expected {
  issuer: string;
  requestId: string;
  acsUrl: string;
  allowSha1: boolean;
  now: number;
}

type Check = (element: XmlElement, expected: Expected) => void;

const isResponse: Check = (response) => {
  if (response.name !== 'Response') throw loginFailure('malformed', 'The message is no SAML login response.');
};

const statusIsSuccess: Check = (response) => {
  const status = child(response, 'Status');
  const code = child(status, 'StatusCode');
  if (attribute(code, 'Value') === 'urn:oasis:names:tc:SAML:2.0:status:Success') return;
  const names = [code, child(code, 'StatusCode')].map((element) =>
    attribute(element, 'Value')?.split(':').at(-1),
  );
  const said = [...names, childText(status, 'StatusMessage')].filter(Boolean).join(', ').slice(0, 300);
  throw loginFailure('status', `Your institution did not log you in. Its status is: ${said || 'missing'}.`);
};

/** Bindings 3.5.5.2: a signed message must say where it was sent. */
const destinationIsOurs: Check = (response, { acsUrl }) => {
  const destination = attribute(response, 'Destination');
  if (destination === acsUrl || (!destination && !child(response, 'Signature'))) return;
  throw loginFailure('destination', "The response's Destination is not this service.");
};

/** 4.1.4.3 */
const answersThisRequest: Check = (response, { requestId }) => {
  if (attribute(response, 'InResponseTo') === requestId) return;
  throw loginFailure('request', 'The response does not answer the request of this login (InResponseTo).');
};

/** 4.1.4.2: a response may leave its issuer out; an assertion may not. */
const issuerIsTheChosenOne: Check = (element, { issuer }) => {
  if ((childText(element, 'Issuer') ?? (element.name === 'Response' ? issuer : '')) === issuer) return;
  throw loginFailure('issuer', 'The response has another issuer than the institution that you chose.');
};

/** The digest that wraps an encryption key may be SHA-1, since nothing is signed with it. */
export const signatureIsNotSha1: Check = (element, { allowSha1, issuer }) => {
  const methods = [
    ...descendants(element, 'SignatureMethod'),
    ...descendants(element, 'Reference').flatMap((reference) => descendants(reference, 'DigestMethod')),
  ];
  if (allowSha1 || !methods.some(({ attributes }) => /sha1/i.test(Object.values(attributes).join()))) return;
  throw loginFailure(
    'sha1',
    'Your institution signs with SHA-1, which is too weak to accept.',
    `To accept it all the same, add ${issuer} to login.saml.allowSha1.`,
  );
};

/** The library would also take Triple DES and RSA 1.5, which is open to padding attacks on our key. */
const encryptionIsAdvertised: Check = (response) => {
  const algorithms = descendants(response, 'EncryptionMethod').map(
    (method) => attribute(method, 'Algorithm') ?? '',
  );
  const other = algorithms.find((algorithm) => !ENCRYPTION_METHODS.includes(algorithm));
  if (other !== undefined)
    throw loginFailure(
      'encryption',
      `Your institution encrypts with ${other.slice(0, 100)}, which our metadata does not offer.`,
    );
};

/** 4.1.4.2 and 4.1.4.3: one and the same bearer confirmation must meet all conditions. */
const bearerIsConfirmed: Check = (assertion, { acsUrl, requestId, now }) => {
  const confirmations = children(child(assertion, 'Subject'), 'SubjectConfirmation')
    .filter((confirmation) => attribute(confirmation, 'Method') === 'urn:oasis:names:tc:SAML:2.0:cm:bearer')
    .map((confirmation) => child(confirmation, 'SubjectConfirmationData'));
  if (confirmations.length === 0)
    throw loginFailure('bearer', 'The assertion has no bearer SubjectConfirmation.');
  const toUs = confirmations.filter((data) => attribute(data, 'Recipient') === acsUrl);
  if (toUs.length === 0) throw loginFailure('recipient', "The assertion's Recipient is not this service.");
  const current = toUs.filter(
    (data) => Date.parse(attribute(data, 'NotOnOrAfter') ?? '') > now - CLOCK_SKEW_MS,
  );
  if (!current.some((data) => attribute(data, 'InResponseTo') === requestId)) {
    throw loginFailure('confirmation', 'The assertion has expired, or was not made for this login.');
  }
};

/** 4.1.4.2 */
const statesAuthentication: Check = (assertion) => {
  if (!child(assertion, 'AuthnStatement'))
    throw loginFailure('statement', 'The assertion has no AuthnStatement.');
};

/** When the provider wants our session over (4.1.4.3). */
export function sessionLimit(assertion: XmlElement): number | undefined {
  const limits = children(assertion, 'AuthnStatement').flatMap(
    (statement) => attribute(statement, 'SessionNotOnOrAfter') ?? [],
  );
  return limits.length > 0 ? Math.min(...limits.map(Date.parse)) : undefined;
}

const sessionIsNotOver: Check = (assertion, { now }) => {
  if ((sessionLimit(assertion) ?? Infinity) > now) return;
  throw loginFailure('session', "Your institution's session has already ended (SessionNotOnOrAfter).");
};

/** On the response as it came. These can only refuse, so nothing unverified is believed. */
export const RESPONSE_CHECKS = [
  isResponse,
  statusIsSuccess,
  destinationIsOurs,
  answersThisRequest,
  issuerIsTheChosenOne,
  signatureIsNotSha1,
  encryptionIsAdvertised,
];

/** On the assertion whose signature, times and audience the library has verified. */
export const ASSERTION_CHECKS = [
  issuerIsTheChosenOne,
  bearerIsConfirmed,
  statesAuthentication,
  sessionIsNotOver,
];
