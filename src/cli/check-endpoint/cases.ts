import { SignJWT, UnsecuredJWT, type JWTPayload } from 'jose';
import { generateRsaKey } from '../../crypto/rsa.js';
import { signClaims } from '../../tokens/endpoint-tokens.js';
import type { SigningKey } from '../../tokens/key-file.js';

/** What a bad token is made from. */
export interface Material {
  /** Those of a good token, with a new `jti`. */
  claims: JWTPayload;
  key: SigningKey;
  /** The good token that was sent just before. */
  used: string;
}

export interface Case {
  name: string;
  /** Whether the specification requires the refusal, or leaves it optional. */
  required: boolean;
  rule: string;
  remedy: string;
  personalOnly?: true;
  token?: (material: Material) => string | Promise<string>;
}

const HOUR = 3600;

const changed =
  (change: (claims: JWTPayload) => JWTPayload) =>
  ({ claims, key }: Material): Promise<string> =>
    signClaims({ ...claims, ...change(claims) }, key);

const shifted = (seconds: number): Case['token'] =>
  changed(({ iat = 0, nbf = 0, exp = 0 }) => ({
    iat: iat + seconds,
    nbf: nbf + seconds,
    exp: exp + seconds,
  }));

/** The requests that an endpoint should refuse. The repeat is first, while its token has not yet expired. */
export const BAD_CASES: Case[] = [
  {
    name: 'repeated token',
    required: false,
    rule: '2.1.3: MAY check jti',
    remedy: 'Remember each jti until its exp, and refuse a second use.',
    token: ({ used }) => used,
  },
  {
    name: 'no token',
    required: true,
    rule: '2.1: MUST answer diagnostic 3',
    remedy: 'Refuse requests for this resource that have no valid token.',
  },
  {
    name: 'another audience',
    required: true,
    rule: '2.1.3: MUST check aud',
    remedy: "Configure the audience: the endpoint's URL, exactly as registered.",
    token: changed(() => ({ aud: 'https://another-endpoint.invalid/sru' })),
  },
  {
    name: 'unknown key',
    required: true,
    rule: '2.1: SHOULD check the signature',
    remedy: "Configure the aggregator's public key or JWKS URL. Without it anyone can make a token.",
    // Under our own kid, so that only checking the signature can tell it from a good one.
    token: async ({ claims, key }) =>
      new SignJWT(claims)
        .setProtectedHeader({ alg: 'RS256', typ: 'JWT', kid: key.kid })
        .sign(await generateRsaKey()),
  },
  {
    name: 'no signature',
    required: true,
    rule: '2.1.1: tokens are RS256',
    remedy: 'Accept RS256 alone, never "none".',
    token: ({ claims }) => new UnsecuredJWT(claims).encode(),
  },
  {
    name: 'another issuer',
    required: false,
    rule: '2.1.3: MAY check iss',
    remedy: "Compare iss with the aggregator's public URL.",
    token: changed(() => ({ iss: 'https://another-aggregator.invalid/' })),
  },
  {
    name: 'expired',
    required: false,
    rule: '2.1.3: MAY check exp',
    remedy: 'Refuse a token whose exp has passed.',
    token: shifted(-HOUR),
  },
  {
    name: 'not yet valid',
    required: false,
    rule: '2.1.3: MAY check nbf and iat',
    remedy: 'Refuse a token whose nbf lies ahead.',
    token: shifted(HOUR),
  },
  {
    name: 'no subject',
    required: false,
    personalOnly: true,
    rule: '2.1.3: SHOULD take the userID from sub',
    remedy: 'For personalIdentifier, refuse a token whose sub is missing or empty.',
    token: changed(() => ({ sub: undefined })),
  },
  {
    name: 'empty subject',
    required: true,
    personalOnly: true,
    rule: '2.2: personalIdentifier needs a userID',
    remedy: 'For personalIdentifier, refuse a token whose sub is empty. Every authOnly token is such a one.',
    token: changed(() => ({ sub: '' })),
  },
];
