import type { Clock } from '../clock.js';
import { ATTRIBUTE_URIS } from '../identity/attribute-names.js';
import type { User } from '../identity/identity.js';
import { HOUR_MS } from '../units.js';
import type { LoginCounts, Statistics } from './statistics.js';

/** By the code of a refused login. They are fixed sentences, since a refusal's own message may quote what was sent. */
export const REFUSALS: Record<string, string> = {
  signature:
    'The response could not be decrypted, or its signature was not made with a key in your metadata. Did your key change?',
  sha1: 'The response was signed with SHA-1. Please sign with SHA-256.',
  short_key: 'Your signing key has fewer than 2,048 bits.',
  algorithm: 'The response was signed with an algorithm that our metadata does not offer.',
  encryption: 'The response was encrypted with an algorithm that our metadata does not offer.',
  certificate: 'No certificate in your metadata can be read.',
  time: 'The response was too old, or dated in the future. Please check your clock.',
  confirmation: 'The assertion had expired, or was made for another login.',
  session: 'The session had ended before the login did (SessionNotOnOrAfter).',
  status: 'Your provider answered that it did not log the user in.',
  issuer: 'The response had another issuer than your entityID.',
  audience: 'The assertion had another audience than our entityID.',
  destination: "The response's Destination was not our address.",
  recipient: "The assertion's Recipient was not our address.",
  request: 'The response did not name our request (InResponseTo).',
  bearer: 'The assertion had no bearer SubjectConfirmation.',
  statement: 'The assertion had no AuthnStatement.',
  malformed: 'The response was no valid SAML.',
  too_large: 'The response was too large.',
  browser: "The login ended in another browser than it began in, or the user's browser refused our cookie.",
  provider: 'We do not admit your provider, or our metadata no longer lists it.',
  quota: 'Your users have as many accounts here as one institution may have.',
};

/** Anybody can begin a login and post nonsense. So many refusals count in an hour: of one address, and of all. */
const [MOST_OF_ONE, MOST_OF_ALL] = [20, 2000];

export interface ProviderHealth {
  entityID: string;
  logins: number;
  lastLoginAt?: number;
  /** Logins that brought no userID. */
  withoutUserID: number;
  /** The attributes that came and could not be used, by name. */
  dropped: [attribute: string, count: number][];
  refusals: { code: string; count: number; lastAt: number }[];
  /** The refusals, and the logins without a userID. */
  troubles: number;
}

/** How each identity provider's logins went in the last day. It holds no user and no value of an attribute. */
export class Logins {
  private hour = 0;
  private readonly refusalsBy = new Map<string, number>();
  private refusals = 0;

  constructor(
    private readonly statistics: Statistics,
    private readonly now: Clock,
  ) {}

  succeeded({ provider, userID, dropped }: User): void {
    this.statistics.login(provider, 'login');
    if (!userID) this.statistics.login(provider, 'no userID');
    // Other names are of the provider's own choice.
    for (const name of new Set(dropped.map(({ attribute }) => attribute)))
      if (Object.hasOwn(ATTRIBUTE_URIS, name)) this.statistics.login(provider, `dropped ${name}`);
  }

  /** `provider` must come from our metadata or our login proxy. An error that is no refusal is passed over. */
  refused(provider: string, errorCode: string, address: string): void {
    const [code, hour] = [errorCode.replace('login_', ''), Math.floor(this.now() / HOUR_MS)];
    if (hour !== this.hour) {
      [this.hour, this.refusals] = [hour, 0];
      this.refusalsBy.clear();
    }
    const own = this.refusalsBy.get(address) ?? 0;
    if (
      !errorCode.startsWith('login_') ||
      !Object.hasOwn(REFUSALS, code) ||
      own >= MOST_OF_ONE ||
      this.refusals >= MOST_OF_ALL
    )
      return;
    this.refusalsBy.set(address, own + 1);
    this.refusals++;
    this.statistics.login(provider, `refused ${code}`);
  }

  of(entityID: string): ProviderHealth {
    const counts = this.statistics.loginsOf(entityID);
    const ofKind = (kind: string): [string, LoginCounts[string]][] =>
      Object.entries(counts).flatMap(([event, count]) =>
        event.startsWith(kind) ? [[event.slice(kind.length), count]] : [],
      );
    const refusals = ofKind('refused ')
      .map(([code, [count, lastAt]]) => ({ code, count, lastAt }))
      .sort((a, b) => b.count - a.count);
    const withoutUserID = counts['no userID']?.[0] ?? 0;
    return {
      ...{
        entityID,
        logins: counts.login?.[0] ?? 0,
        lastLoginAt: counts.login?.[1],
        withoutUserID,
        refusals,
      },
      dropped: ofKind('dropped ').map(([attribute, [count]]) => [attribute, count]),
      troubles: refusals.reduce((sum, { count }) => sum + count, withoutUserID),
    };
  }

  /** Those with the most trouble first. */
  all(): ProviderHealth[] {
    const all = this.statistics.providers.map((entityID) => this.of(entityID));
    return all
      .filter(({ logins, troubles }) => logins + troubles > 0)
      .sort((a, b) => b.troubles - a.troubles || b.logins - a.logins);
  }
}
