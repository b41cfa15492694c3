import Type from 'typebox';
import { VERSION } from '../../config/version.js';
import { nameOf } from '../../identity/identity.js';
import { each, Flag, mapOf, orNull, Text, TextOrNull, Texts } from '../../views/json.js';
import { ANYONE, PUBLIC, type App } from '../route.js';

const Version = Type.Object(
  {
    version: Text,
    ...each(['gitCommitId', 'gitBranch', 'gitCommitDate', 'gitTag', 'gitTagLast'], TextOrNull),
  },
  { title: 'Version' },
);
const User = Type.Object(
  {
    authenticated: Flag,
    ...each(['username', 'displayName', 'organization', 'userId'], TextOrNull),
    attributes: orNull(mapOf(Texts)),
  },
  { title: 'User' },
);

export function versionAndUserRoutes(app: App): void {
  app.get(
    '/rest/version',
    {
      config: PUBLIC,
      schema: { summary: 'The version of the service', tags: ['service'], response: { 200: Version } },
    },
    () => ({
      version: VERSION,
      gitCommitId: null,
      gitBranch: null,
      gitCommitDate: null,
      gitTag: null,
      gitTagLast: null,
    }),
  );

  app.get(
    '/rest/user',
    { config: ANYONE, schema: { summary: 'The logged-in user', tags: ['login'], response: { 200: User } } },
    ({ identity: { user, credential } }) => ({
      authenticated: user !== undefined,
      username: user ? (user.userID ?? nameOf(user)) : null,
      displayName: user ? nameOf(user) : null,
      organization: user?.attributes.o?.[0] ?? null,
      userId: user?.userID ?? null,
      // Only a session gets the attributes. A user consents to an application acting for them, but not to its
      // reading all that their institution released.
      attributes: credential === 'session' ? (user?.attributes as Record<string, string[]>) : null,
    }),
  );
}
