import type { Clock } from '../clock.js';
import type { Config } from '../config/schema.js';
import type { Log } from '../log/log.js';
import type { Accounts } from './accounts.js';
import type { Federation } from './federation/federation.js';

export interface RemovedProviderParts {
  config: Config;
  accounts: Accounts;
  federation: Federation;
  now: Clock;
  log: Log;
}

/** Ends the sessions and tokens of users whose identity provider has left the federation. */
export class RemovedProviders {
  private version = 0;
  private checkedAt = -Infinity;

  constructor(private readonly parts: RemovedProviderParts) {}

  /** Does nothing unless metadata was loaded since the last time, or MDQ is due to be asked again. */
  async check(): Promise<void> {
    const { config, accounts, federation, now, log } = this.parts;
    const { version } = federation;
    if (version === this.version && now() - this.checkedAt < config.login.refreshMinutes * 60_000) return;
    for (const { provider, listedBy } of await accounts.providers()) {
      const goneAt = await federation.confirmedGoneAt(provider, listedBy);
      // Users who logged in after `goneAt` are spared: they did so with newer metadata, which another node has.
      const ended = goneAt === undefined ? 0 : await accounts.endAccess({ provider, listedBy }, goneAt);
      if (ended > 0)
        log.warn(
          { audit: 'provider-left', provider, accounts: ended },
          'access ended: the metadata no longer lists this provider',
        );
    }
    this.version = version;
    this.checkedAt = now();
  }
}
