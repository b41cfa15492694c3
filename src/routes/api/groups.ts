import Type from 'typebox';
import type { Site } from '../../config/site.js';
import { userOf } from '../../identity/identity.js';
import type { DecisionPoint } from '../../permissions/decision-point.js';
import { OPERATIONS } from '../../permissions/decision-table.js';
import type { Groups } from '../../permissions/groups.js';
import { each, Flag, Text, Texts, Time } from '../../views/json.js';
import { NO_CONTENT } from '../replies.js';
import { ById, Line, Lines, type App } from '../route.js';

// Changes to groups give rights to other people, so they need a login session and a token cannot make them.
export const GROUP_OWNER = { access: { who: 'session', userID: 'vouched' } } as const;
export const GROUP_MEMBER = { access: { who: 'session', userID: 'any' } } as const;
const READER = { access: { who: 'user', scope: 'read' } } as const;

export const Named = Type.Object({ name: Line(200) });
export const NewMember = Type.Object({
  userID: Lines(8000, 'One, or several with commas or white space between them'),
});
export const Membership = Type.Object({
  id: Type.String(),
  member: Type.String({ description: 'A member id, a userID, or `me`' }),
});
export const Invitation = Type.Object({ code: Type.String() });
export const Sharing = Type.Object({
  server: Line(200),
  resource: Line(2000),
  operations: Type.Array(Type.Enum(OPERATIONS), {
    default: [],
    maxItems: 100,
    description: 'None takes the share back',
  }),
});

const Member = Type.Object({ id: Text, label: Text }, { title: 'Member' });
export const Group = Type.Object(
  {
    id: Text,
    name: Text,
    owned: Flag,
    owner: Type.Optional(Type.String({ description: "The userID of its owner, if it is somebody else's" })),
    members: Type.Optional(Type.Array(Member, { description: 'For its owner alone' })),
  },
  { title: 'Group' },
);
export const Owned = Type.Object(
  {
    resources: Type.Array(Type.Object({ server: Text, id: Text, public: Flag, ownStorage: Flag })),
    shares: Type.Array(
      Type.Object({ ...each(['server', 'id', 'group', 'groupName'], Text), operations: Texts }),
    ),
  },
  { title: 'Owned' },
);

export function invitationUrl(site: Site, code: string): string {
  return site.url(`/account/join?code=${code}`);
}

export function groupRoutes(
  app: App,
  { site, groups, decisions }: { site: Site; groups: Groups; decisions: DecisionPoint },
): void {
  const about = (summary: string): { summary: string; tags: string[] } => ({ summary, tags: ['groups'] });

  app.get(
    '/api/groups',
    {
      config: { ...READER, example: {} },
      schema: { ...about('Your groups'), response: { 200: Type.Array(Group) } },
    },
    ({ identity }) => groups.list(userOf(identity)),
  );
  app.get(
    '/api/groups/resources',
    { config: READER, schema: { ...about('What you own, and its shares'), response: { 200: Owned } } },
    async ({ identity }) => ({
      resources: await decisions.list(identity),
      shares: await decisions.sharedBy(userOf(identity)),
    }),
  );
  app.get(
    '/api/groups/:id',
    { config: READER, schema: { ...about('One of your groups'), params: ById, response: { 200: Group } } },
    ({ identity, params }) => groups.get(userOf(identity), params.id),
  );
  app.post(
    '/api/groups',
    { config: GROUP_OWNER, schema: { ...about('Create a group'), body: Named, response: { 201: Group } } },
    async ({ identity, body }, reply) =>
      reply.code(201).send(await groups.create(userOf(identity), body.name.trim())),
  );
  app.delete(
    '/api/groups/:id',
    { config: GROUP_OWNER, schema: { ...about('Delete a group'), params: ById, response: NO_CONTENT } },
    async ({ identity, params }, reply) => {
      await groups.delete(userOf(identity), params.id);
      return reply.code(204).send();
    },
  );
  app.post(
    '/api/groups/:id/members',
    {
      config: GROUP_OWNER,
      schema: {
        ...about('Add members by userID'),
        params: ById,
        body: NewMember,
        response: {
          201: Type.Object(
            { ...Member.properties, added: Type.Array(Member) },
            { description: 'The first, and all' },
          ),
        },
      },
    },
    async ({ identity, params, body }, reply) => {
      const added = await groups.addMembers(userOf(identity), params.id, body.userID);
      return reply.code(201).send({ id: '', label: '', ...added[0], added });
    },
  );
  app.delete(
    '/api/groups/:id/members/:member',
    {
      config: GROUP_MEMBER,
      schema: { ...about('Remove a member, or leave'), params: Membership, response: NO_CONTENT },
    },
    async ({ identity, params }, reply) => {
      await groups.removeMember(userOf(identity), params.id, params.member);
      return reply.code(204).send();
    },
  );
  app.post(
    '/api/groups/:id/invitation',
    {
      config: GROUP_OWNER,
      schema: {
        ...about('Make an invitation link'),
        params: ById,
        response: { 201: Type.Object({ code: Text, url: Text, expiresAt: Time }) },
      },
    },
    async ({ identity, params }, reply) => {
      const { code, expiresAt } = await groups.invite(userOf(identity), params.id);
      return reply
        .code(201)
        .send({ code, url: invitationUrl(site, code), expiresAt: new Date(expiresAt).toISOString() });
    },
  );
  app.post(
    '/api/groups/join',
    {
      config: GROUP_MEMBER,
      schema: {
        ...about('Accept an invitation'),
        body: Invitation,
        response: { 200: Type.Object({ id: Text, name: Text }) },
      },
    },
    ({ identity, body }) => groups.join(userOf(identity), body.code),
  );
  app.put(
    '/api/groups/:id/shares',
    {
      config: GROUP_OWNER,
      schema: {
        ...about('Give the group operations on a resource that you own'),
        params: ById,
        body: Sharing,
        response: NO_CONTENT,
      },
    },
    async ({ identity, params, body }, reply) => {
      await decisions.share(userOf(identity), {
        server: body.server,
        id: body.resource,
        group: params.id,
        operations: body.operations,
      });
      return reply.code(204).send();
    },
  );
}
