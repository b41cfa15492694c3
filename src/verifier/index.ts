export { createVerifier } from './verifier.js';
export type { Caller, Headers, Restriction, Verdict, Verifier, VerifierOptions } from './verifier.js';
export { createAccessCheck } from './decision-point.js';
export type { DecisionPointOptions } from './decision-point.js';
export type { Refusal } from './refusal.js';
