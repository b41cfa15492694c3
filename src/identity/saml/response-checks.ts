import { attribute, child, childText, type XmlElement } from '../../xml/read.js';
import { loginError } from '../login-error.js';
import { samlTime } from '../saml-time.js';
import { hasSamlStructure } from './structure.js';

// Section numbers refer to SAML 2.0 Profiles, unless another document is named.

export const CLOCK_SKEW_MS = 180_000;
/** How old a response may be beyond the clock skew. Providers make assertions valid for this long. */
const MAX_AGE_MS = 300_000;

/** The login that a response must answer. */
export interface Expected {
  issuer: string;
  requestId: string;
  /** Our entityID. */
  audience: string;
  acsUrl: string;
  allowSha1: boolean;
  allowShortKey: boolean;
  now: number;
}

export type Check = (element: XmlElement, expected: Expected) => void;

const isResponse: Check = (response) => {
  if (response.name !== 'Response') throw loginError('malformed', 'The message is no SAML login response.');
};

const statusIsSuccess: Check = (response) => {
  const status = child(response, 'Status');
  const code = child(status, 'StatusCode');
  if (attribute(code, 'Value') === 'urn:oasis:names:tc:SAML:2.0:status:Success') return;
  const names = [code, child(code, 'StatusCode')].map((element) =>
    attribute(element, 'Value')?.split(':').at(-1),
  );
  const statusText = [...names, childText(status, 'StatusMessage')].filter(Boolean).join(', ').slice(0, 300);
  throw loginError(
    'status',
    `Your institution did not log you in. Its status is: ${statusText || 'missing'}.`,
  );
};

/** Bindings 3.5.5.2: a signed message must say where it was sent. */
const destinationIsOurs: Check = (response, { acsUrl }) => {
  const destination = attribute(response, 'Destination');
  if (destination === acsUrl || (!destination && !child(response, 'Signature'))) return;
  throw loginError('destination', "The response's Destination is not this service.");
};

/** 4.1.4.3 */
const answersThisRequest: Check = (response, { requestId }) => {
  if (attribute(response, 'InResponseTo') === requestId) return;
  throw loginError('request', 'The response does not answer the request of this login (InResponseTo).');
};

/** 4.1.4.2: a response may leave its issuer out; an assertion may not. */
export const issuerIsTheChosenOne: Check = (element, { issuer }) => {
  const named = childText(element, 'Issuer') ?? (element.name === 'Response' ? issuer : '');
  const format = attribute(child(element, 'Issuer'), 'Format');
  if (named === issuer && (!format || format === 'urn:oasis:names:tc:SAML:2.0:nameid-format:entity')) return;
  throw loginError('issuer', 'The response has another issuer than the institution that you chose.');
};

/** Core 2.3.3 and 3.2.2 */
export const isSaml2: Check = (element) => {
  if (attribute(element, 'Version') === '2.0' && attribute(element, 'ID')) return;
  throw loginError('malformed', `The response is malformed: its ${element.name} lacks an ID or Version 2.0.`);
};

export const isFresh: Check = (element, { now }) => {
  const age = now - samlTime(attribute(element, 'IssueInstant'));
  if (age >= -CLOCK_SKEW_MS && age <= CLOCK_SKEW_MS + MAX_AGE_MS) return;
  throw loginError(
    'time',
    'The response is too old, or dated in the future (IssueInstant). A clock may be wrong.',
  );
};

/** The checks on the response as it was posted. They can only refuse it, so nothing unverified is trusted. */
export const RESPONSE_CHECKS = [
  isResponse,
  statusIsSuccess,
  hasSamlStructure,
  isSaml2,
  destinationIsOurs,
  answersThisRequest,
  issuerIsTheChosenOne,
  isFresh,
];
