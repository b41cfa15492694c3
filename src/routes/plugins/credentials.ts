import type { Clock } from '../../clock.js';
import { SCOPES, type Scope } from '../../config/schema.js';
import type { BearerSecrets, FoundSecret } from '../../delegation/bearer-secrets.js';
import type { Accounts } from '../../identity/accounts.js';
import { confirmation } from '../../identity/confirmation.js';
import { anonymous, bareUser, type Credential, type Identity, type User } from '../../identity/identity.js';
import type { Session } from '../../identity/sessions.js';
import type { EndpointTokens } from '../../tokens/endpoint-tokens.js';

/** Turns each kind of credential into the one `Identity`. Each method accepts its own kind alone. */
export class Credentials {
  constructor(
    private readonly accounts: Accounts,
    private readonly secrets: BearerSecrets,
    private readonly endpointTokens: EndpointTokens,
    private readonly permissionsOf: (user: User) => Promise<Set<string>>,
    private readonly now: Clock,
  ) {}

  /** `checkedAt` is from before the session was opened. */
  async ofSession({ user, endsAt, saltHolder, salt }: Session, checkedAt: number): Promise<Identity> {
    const userNow = async (): Promise<User | undefined> => {
      const account = await this.accounts.find(saltHolder);
      return account?.salt === salt && this.now() < endsAt ? account.user : undefined;
    };
    return { ...(await this.identity('session', user, SCOPES, checkedAt, userNow)), sessionEndsAt: endsAt };
  }

  /** A personal token or an OAuth access token. */
  async ofAccessToken(token: string): Promise<{ identity: Identity; secret: FoundSecret } | undefined> {
    const checkedAt = performance.now();
    const find = (): Promise<FoundSecret | undefined> => this.secrets.find(token, ['personal', 'access']);
    const secret = await find();
    if (!secret) return undefined;
    await this.secrets.noteUse(secret);
    const { account, client, kind, scopes } = secret;
    if (!account)
      return {
        secret,
        identity: { ...anonymous(`client ${client}`), credential: 'client-credentials', scopes },
      };
    const user = (await this.accounts.find(account))?.user;
    if (!user) return undefined;
    const userNow = async (): Promise<User | undefined> =>
      (await find()) && (await this.accounts.find(account))?.user;
    const credential = kind === 'personal' ? 'personal-token' : 'oauth-token';
    return { secret, identity: await this.identity(credential, user, scopes, checkedAt, userNow) };
  }

  /** A token that its endpoint passes back. It may read, and for `authOnly` it stands for nobody. */
  async ofEndpointToken(token: string, audience: string): Promise<Identity | undefined> {
    const verified = await this.endpointTokens.verify(token, audience);
    if (!verified) return undefined;
    const { account, userID } = verified;
    const user = account ? (await this.accounts.find(account))?.user : userID ? bareUser(userID) : undefined;
    return { ...anonymous(audience), credential: 'endpoint-token', user, scopes: ['read'] };
  }

  /** `userNow` looks the credential up again. */
  private async identity(
    credential: Credential,
    user: User,
    scopes: readonly Scope[],
    checkedAt: number,
    userNow: () => Promise<User | undefined>,
  ): Promise<Identity> {
    const permissions = await this.permissionsOf(user);
    const confirm = confirmation(checkedAt, async () => {
      const current = await userNow();
      const held = current && (await this.permissionsOf(current));
      return held !== undefined && [...permissions].every((permission) => held.has(permission));
    });
    return { credential, user, scopes, permissions, caller: `account ${user.account}`, confirm };
  }
}
