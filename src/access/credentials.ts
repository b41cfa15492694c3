import { SCOPES, type Scope } from '../config/schema.js';
import type { Accounts } from '../identity/accounts.js';
import { bareUser, type Credential, type Identity, type User } from '../identity/identity.js';
import type { Session } from '../identity/sessions.js';
import type { EndpointTokens } from '../tokens/endpoint-tokens.js';
import type { BearerSecrets, FoundSecret } from './bearer-secrets.js';

/** Turns each kind of credential into the one `Identity`. Each method accepts its own kind alone. */
export class Credentials {
  constructor(
    private readonly accounts: Accounts,
    private readonly secrets: BearerSecrets,
    private readonly endpointTokens: EndpointTokens,
    private readonly permissionsOf: (user: User) => Promise<Set<string>>,
  ) {}

  async ofSession({ user, endsAt }: Session): Promise<Identity> {
    return { ...(await this.identity('session', user, SCOPES)), sessionEndsAt: endsAt };
  }

  /** A personal token or an OAuth access token. */
  async ofAccessToken(token: string): Promise<{ identity: Identity; secret: FoundSecret } | undefined> {
    const secret = await this.secrets.find(token, ['personal', 'access']);
    if (!secret) return undefined;
    await this.secrets.noteUse(secret);
    const { account, client, kind, scopes } = secret;
    if (!account) {
      return {
        secret,
        identity: {
          credential: 'client-credentials',
          scopes,
          permissions: new Set(),
          caller: `client ${client}`,
        },
      };
    }
    const user = (await this.accounts.find(account))?.user;
    return (
      user && {
        secret,
        identity: await this.identity(kind === 'personal' ? 'personal-token' : 'oauth-token', user, scopes),
      }
    );
  }

  /** A token that its endpoint passes back. It may read, and for `authOnly` it stands for nobody. */
  async ofEndpointToken(token: string, audience: string): Promise<Identity | undefined> {
    const verified = await this.endpointTokens.verify(token, audience);
    if (!verified) return undefined;
    const { account, userID } = verified;
    const user = account ? (await this.accounts.find(account))?.user : userID ? bareUser(userID) : undefined;
    return { credential: 'endpoint-token', user, scopes: ['read'], permissions: new Set(), caller: audience };
  }

  private async identity(credential: Credential, user: User, scopes: readonly Scope[]): Promise<Identity> {
    return {
      credential,
      user,
      scopes,
      permissions: await this.permissionsOf(user),
      caller: `account ${user.account}`,
    };
  }
}
