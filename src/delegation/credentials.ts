import type { Clock } from '../clock.js';
import { SCOPES, type Scope } from '../config/schema.js';
import type { BearerSecrets, FoundSecret } from './bearer-secrets.js';
import type { Accounts } from '../identity/accounts.js';
import { confirmation } from '../identity/confirmation.js';
import {
  anonymous,
  bareUser,
  type Credential,
  type Identity,
  type Standings,
  type User,
} from '../identity/identity.js';
import type { Session } from '../identity/sessions.js';

interface EndpointTokens {
  verify(token: string, audience: string): Promise<{ account?: string; userID?: string } | undefined>;
}

/** Turns each kind of credential into an `Identity`. Each method accepts only its own kind. */
export class Credentials {
  constructor(
    private readonly accounts: Accounts,
    private readonly secrets: BearerSecrets,
    private readonly endpointTokens: EndpointTokens,
    private readonly permissionsOf: (user: User) => Promise<Set<string>>,
    private readonly standingsOf: (user: User) => Promise<Standings | undefined>,
    private readonly now: Clock,
  ) {}

  /** The identity for a login session. `checkedAt` is `performance.now()` from before the session was opened. */
  async ofSession({ user, endsAt, accountRowId, salt }: Session, checkedAt: number): Promise<Identity> {
    const userNow = async (): Promise<User | undefined> => {
      const account = await this.accounts.find(accountRowId);
      return account?.salt === salt && this.now() < endsAt ? account.user : undefined;
    };
    return { ...(await this.identity('session', user, SCOPES, checkedAt, userNow)), sessionEndsAt: endsAt };
  }

  /** The identity for a personal token or an OAuth access token, or undefined if the token is not valid. */
  async ofAccessToken(token: string): Promise<{ identity: Identity; secret: FoundSecret } | undefined> {
    const checkedAt = performance.now();
    const find = (): Promise<FoundSecret | undefined> => this.secrets.find(token, ['personal', 'access']);
    const secret = await find();
    if (!secret) return undefined;
    await this.secrets.recordUse(secret);
    const { account, client, kind, scopes } = secret;
    if (!account)
      return {
        secret,
        identity: { ...anonymous(`client ${client}`), credential: 'client-credentials', scopes },
      };
    const user = (await this.accounts.find(account))?.user;
    if (!user) return undefined;
    const userNow = async (): Promise<User | undefined> => {
      // A reload may take a scope from the token's client.
      const current = await find();
      return current && scopes.every((scope) => current.scopes.includes(scope))
        ? (await this.accounts.find(account))?.user
        : undefined;
    };
    const credential = kind === 'personal' ? 'personal-token' : 'oauth-token';
    return { secret, identity: await this.identity(credential, user, scopes, checkedAt, userNow) };
  }

  /**
   * The identity for a token that we sent to an endpoint and that the endpoint passes back. It has only the scope
   * `read`. A token for an `authOnly` resource names no user.
   */
  async ofEndpointToken(token: string, audience: string): Promise<Identity | undefined> {
    const verified = await this.endpointTokens.verify(token, audience);
    if (!verified) return undefined;
    const { account, userID } = verified;
    const user = account ? (await this.accounts.find(account))?.user : userID ? bareUser(userID) : undefined;
    return { ...anonymous(audience), credential: 'endpoint-token', user, scopes: ['read'] };
  }

  /**
   * Builds a user's identity. `confirm` later calls `userNow` to look the credential up again, and fails if it has
   * ended or the user has lost a permission.
   */
  private async identity(
    credential: Credential,
    user: User,
    scopes: readonly Scope[],
    checkedAt: number,
    userNow: () => Promise<User | undefined>,
  ): Promise<Identity> {
    const [permissions, standings] = await Promise.all([this.permissionsOf(user), this.standingsOf(user)]);
    const confirm = confirmation(checkedAt, async () => {
      const current = await userNow();
      const currentPermissions = current && (await this.permissionsOf(current));
      return (
        currentPermissions !== undefined &&
        [...permissions].every((permission) => currentPermissions.has(permission))
      );
    });
    return { credential, user, scopes, permissions, standings, caller: `account ${user.account}`, confirm };
  }
}
