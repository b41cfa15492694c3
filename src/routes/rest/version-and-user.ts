import { VERSION } from '../../config/version.js';
import { nameOf } from '../../identity/identity.js';
import { ANYONE, PUBLIC, type App } from '../route.js';

export function versionAndUserRoutes(app: App): void {
  app.get(
    '/rest/version',
    { config: PUBLIC, schema: { summary: 'The version of the service', tags: ['service'] } },
    () => ({
      version: VERSION,
      ...Object.fromEntries(
        ['gitCommitId', 'gitBranch', 'gitCommitDate', 'gitTag', 'gitTagLast'].map((name) => [name, null]),
      ),
    }),
  );

  app.get(
    '/rest/user',
    { config: ANYONE, schema: { summary: 'The logged-in user', tags: ['login'] } },
    ({ identity: { user, credential } }) => ({
      authenticated: user !== undefined,
      username: user ? (user.userID ?? nameOf(user)) : null,
      displayName: user ? nameOf(user) : null,
      organization: user?.attributes.o?.[0] ?? null,
      userId: user?.userID ?? null,
      // Only a session gets the attributes. A user consents to an application acting for them, but not to its
      // reading all that their institution released.
      attributes: credential === 'session' ? user?.attributes : null,
    }),
  );
}
