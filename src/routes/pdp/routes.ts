import type { FastifyRequest } from 'fastify';
import Type from 'typebox';
import type { Config, Scope } from '../../config/schema.js';
import type { Credentials } from '../../delegation/credentials.js';
import { anonymous, type Identity } from '../../identity/identity.js';
import type { DecisionPoint, ResourceKey } from '../../permissions/decision-point.js';
import { OPERATIONS } from '../../permissions/decision-table.js';
import { authenticate } from '../plugins/basic-authentication.js';
import { OAuthError, oauthErrors } from '../plugins/error-replies.js';
import { invalidToken } from '../plugins/require-access.js';
import { Line, type Access, type App } from '../route.js';

const Resource = Type.Object({ resource: Line(800) });
const Check = Type.Object({ ...Resource.properties, operation: Type.Enum(OPERATIONS) });
const Flag = Type.Optional(
  Type.String({ pattern: '^\\s*([Tt][Rr][Uu][Ee]|[Ff][Aa][Ll][Ss][Ee])\\s*$', description: 'true or false' }),
);
const Flags = Type.Object({ public: Flag, ownStorage: Flag });

const flag = (value: string | undefined): boolean | undefined =>
  value === undefined ? undefined : /true/i.test(value);

const DONE = { message: 'OK' };
const response = { 200: Type.Object({ message: Type.String() }, { title: 'Done' }), default: OAuthError };
const Registered = Type.Object({ id: Type.String(), ownStorage: Type.Boolean(), public: Type.Boolean() });

const onBehalf = (
  scope: Scope | undefined,
  requestedFor: 'required' | 'optional' = 'required',
): { access: Access } => ({
  access: { who: 'public', inHandler: { programs: ['resourceServer'], requestedFor, scope } },
});

/**
 * The routes of the policy decision point for resource servers, with the same methods as DARIAH's (4.3). Register
 * them under `/pdp`.
 */
export function pdpRoutes(
  app: App,
  { config, credentials, decisions }: { config: Config; credentials: Credentials; decisions: DecisionPoint },
): void {
  app.setErrorHandler(oauthErrors);
  app.setNotFoundHandler((_request, reply) => reply.code(404).send({ message: 'Not found' }));
  const about = (summary: string): { summary: string; tags: string[] } => ({
    summary,
    tags: ['decision point'],
  });

  /**
   * Authenticates the resource server. Returns the user on whose behalf it asks, and the key of the resource within
   * that server.
   */
  async function userAndResource({ headers }: FastifyRequest, id = ''): Promise<[Identity, ResourceKey]> {
    const { id: server, endpoint } = authenticate(config.resourceServers, headers.authorization);
    const token = String(headers['x-requested-for'] ?? '').replace(/^Bearer +/i, '');
    if (!token) return [anonymous(server), { server, id }];
    const identity =
      (endpoint ? await credentials.ofEndpointToken(token, endpoint) : undefined) ??
      (await credentials.ofAccessToken(token))?.identity;
    if (!identity) throw invalidToken();
    return [identity, { server, id }];
  }

  app.get(
    '/resources/list',
    {
      config: onBehalf('read'),
      schema: {
        ...about("The user's resources"),
        querystring: Flags,
        response: { 200: Type.Array(Registered), default: OAuthError },
      },
    },
    async (request) => {
      const [identity, { server }] = await userAndResource(request);
      const fits = (value: boolean, wanted: string | undefined): boolean => value === (flag(wanted) ?? value);
      return (await decisions.list(identity, server))
        .filter(
          (resource) =>
            fits(resource.public, request.query.public) &&
            fits(resource.ownStorage, request.query.ownStorage),
        )
        .map((resource) => ({ id: resource.id, ownStorage: resource.ownStorage, public: resource.public }));
    },
  );

  app.get(
    '/:resource/checkAccess/:operation',
    {
      config: onBehalf(undefined, 'optional'),
      schema: { ...about('May the user do this?'), params: Check, response },
    },
    async (request) => {
      await decisions.check(
        ...(await userAndResource(request, request.params.resource)),
        request.params.operation,
      );
      return DONE;
    },
  );

  app.post(
    '/:resource',
    {
      config: onBehalf('write'),
      schema: { ...about('Register a resource'), params: Resource, body: Flags, response },
    },
    async (request) => {
      const flags = {
        public: flag(request.body.public) ?? false,
        ownStorage: flag(request.body.ownStorage) ?? true,
      };
      await decisions.register(...(await userAndResource(request, request.params.resource)), flags);
      return DONE;
    },
  );

  app.delete(
    '/:resource',
    { config: onBehalf('delete'), schema: { ...about('Unregister a resource'), params: Resource, response } },
    async (request) => {
      await decisions.unregister(...(await userAndResource(request, request.params.resource)));
      return DONE;
    },
  );

  for (const [action, state] of [
    ['publish', 'public'],
    ['unpublish', 'private'],
  ] as const) {
    app.post(
      `/:resource/${action}`,
      {
        config: onBehalf('publish'),
        schema: { ...about(`Make a resource ${state}`), params: Resource, response },
      },
      async (request) => {
        await decisions.publish(...(await userAndResource(request, request.params.resource)), state);
        return DONE;
      },
    );
  }
}
