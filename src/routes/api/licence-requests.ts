import type { FastifyReply } from 'fastify';
import Type, { type Static } from 'typebox';
import { titleOf } from '../../catalogue/names.js';
import type { Site } from '../../config/site.js';
import { FieldError } from '../../errors.js';
import { REQUEST_STATES } from '../../identity/identity.js';
import { termsUrl } from '../../licences/access.js';
import { namesHolders } from '../../licences/coverage.js';
import { DECISIONS } from '../../licences/holders.js';
import { MOST_SEATS } from '../../licences/invitations.js';
import { momentOf } from '../../licences/moment.js';
import { jsonArray } from '../../streaming/lazy-text.js';
import { Count, each, Flag, orNull, OptionalText, Text, TextOrNull, Time } from '../../views/json.js';
import { MOST } from '../../views/licences/editor.js';
import { NO_CONTENT, streamed, table } from '../replies.js';
import { Line, Lines, SESSION, type App } from '../route.js';
import { OfLicence, type LicenceParts } from './licences.js';
import { sendTable, TableQuery } from './tables.js';

export const APPLICANT = { access: { who: 'session', userID: 'any' } } as const;
const READER = { access: { who: 'user', scope: 'read' } } as const;

export const State = Type.Enum(REQUEST_STATES);
export const Moment = Type.String({
  maxLength: 100,
  description: 'A date or a time of ISO 8601, in UTC unless it names a zone',
});
export const NewRequest = Type.Object({
  termsVersion: Type.Integer({ description: 'That of the terms which are accepted' }),
  purpose: Type.Optional(Lines(MOST.purpose)),
  invitation: Type.Optional(Type.String({ description: "An invitation's code" })),
});
export const NewInvitation = Type.Object({
  seats: Type.Integer({ minimum: 1, maximum: MOST_SEATS }),
  until: Moment,
  leader: Type.Optional(Line(MOST.list)),
});
export const Period = Type.Object({
  from: Type.Optional(Moment),
  to: Type.Optional(Moment),
  ...TableQuery.properties,
});

const applicant = {
  ...each(['userID', 'name', 'institution', 'purpose'], OptionalText),
  isMailAddress: Type.Optional(
    Type.Boolean({ description: 'The institution does not vouch for this userID' }),
  ),
};
const Request = Type.Object(
  {
    id: Text,
    state: State,
    ...applicant,
    termsVersion: Count,
    requestedAt: Time,
    ...each(['from', 'until'], Type.Optional(Time)),
  },
  { title: 'LicenceRequest' },
);
export const OwnRequest = Type.Object({
  ...Request.properties,
  resource: Text,
  terms: Text,
  searches: Count,
  hits: Count,
});
const Total = Type.Object(
  { state: State, count: Count },
  { description: 'For an authOnly resource, in place of its requests' },
);
const Invitation = Type.Object({
  ...each(['id', 'resource', 'until'], Text),
  ...{ seats: Count, leader: OptionalText, isOpen: Flag, joined: Type.Array(Type.Object(applicant)) },
});
const ReportRow = Type.Object({
  ...each(['userID', 'name', 'institution', 'purpose'], TextOrNull),
  termsVersion: orNull(Count),
  ...each(['from', 'until', 'state'], TextOrNull),
  ...each(['searches', 'hits'], Count),
  holders: Type.Optional(
    orNull(Type.Number({ description: 'In the row of totals for all who are not named' })),
  ),
});
const OfRequest = Type.Object({ ...OfLicence.properties, id: Text });

export async function sendReport(
  { licences, holders }: LicenceParts,
  reply: FastifyReply,
  id: string,
  { from, to, ...options }: Static<typeof Period>,
): Promise<FastifyReply> {
  const resource = await licences.requireManaged(reply.request.identity, id);
  const [start, end] = [from && momentOf(from, 'from', 'start'), to && momentOf(to, 'to', 'end')];
  if (start && end && start >= end) throw new FieldError('to', 'The period ends before it begins.');
  const report = await holders.report(resource, start || undefined, end || undefined);
  const hasTotals = report.some((row) => 'holders' in row);
  const columns = Object.keys(ReportRow.properties).filter((name) => hasTotals || name !== 'holders');
  const rows = report.map((row) =>
    Object.fromEntries(Object.entries(row).filter(([name]) => columns.includes(name))),
  );
  return sendTable(reply, `${titleOf(resource)} report`, { name: 'Report', columns, rows: [rows] }, options);
}

export function licenceRequestRoutes(app: App, parts: LicenceParts & { site: Site }): void {
  const { site, licences, requests, holders, invitations } = parts;
  const url = '/api/licences/:resource';
  const about = { tags: ['licences'], params: OfLicence };

  app.post(
    `${url}/requests`,
    {
      config: APPLICANT,
      schema: {
        ...about,
        summary: 'Accept the terms, to get or renew access',
        body: NewRequest,
        response: { 201: Request },
      },
    },
    async ({ identity, params, body, log }, reply) =>
      reply.code(201).send(await requests.make(identity, params.resource, body, log)),
  );
  app.get(
    `${url}/requests`,
    {
      config: READER,
      schema: {
        ...about,
        summary: 'List the requests, as an owner or manager',
        querystring: Type.Object({ state: Type.Optional(State) }),
        response: { 200: streamed(Type.Array(Type.Union([Request, Total]))) },
      },
    },
    async ({ identity, params, query }, reply) => {
      const resource = await licences.requireManaged(identity, params.resource);
      const items: object[] = namesHolders(resource)
        ? await holders.list(resource, query)
        : await holders.totals(resource);
      return reply.sendJson(jsonArray(items, (item) => JSON.stringify(item)));
    },
  );
  const SUMMARIES = {
    approve: 'Approve a request, change its end, or give back access',
    reject: 'Reject a request that waits',
    revoke: "End a person's access, and keep them from accepting again",
  };
  for (const decision of DECISIONS) {
    const body = Type.Object({ until: Type.Optional(Moment) });
    app.post(
      `${url}/requests/:id/${decision}`,
      {
        config: SESSION,
        schema: {
          ...{ ...about, summary: SUMMARIES[decision], params: OfRequest, response: { 200: Request } },
          body: decision === 'approve' ? body : (Type.Object({}) as typeof body),
        },
      },
      async ({ identity, params, body: { until }, log }) =>
        (
          await holders.decide(
            identity,
            params.resource,
            { decision, requests: [{ id: params.id }], until },
            log,
          )
        )[0],
    );
  }

  app.post(
    `${url}/invitations`,
    {
      config: SESSION,
      schema: {
        ...about,
        summary: 'Make a link that admits a class',
        body: NewInvitation,
        response: { 201: Type.Object(each(['id', 'code', 'url'], Text)) },
      },
    },
    async ({ identity, params, body, log }, reply) => {
      const { id, code } = await invitations.create(identity, params.resource, body, log);
      return reply.code(201).send({ id, code, url: termsUrl(site, params.resource, { invitation: code }) });
    },
  );
  app.get(
    `${url}/invitations`,
    {
      config: READER,
      schema: {
        ...about,
        summary: 'See who has joined, as an owner, manager or leader',
        response: { 200: Type.Array(Invitation) },
      },
    },
    ({ identity, params }) => invitations.list(identity, params.resource),
  );
  app.delete(
    `${url}/invitations/:id`,
    {
      config: SESSION,
      schema: { ...about, summary: 'Withdraw a link', params: OfRequest, response: NO_CONTENT },
    },
    async ({ identity, params, log }, reply) => {
      await invitations.withdraw(identity, params.resource, params.id, log);
      return reply.code(204).send(undefined);
    },
  );

  app.get(
    `${url}/report`,
    {
      config: READER,
      schema: {
        ...about,
        summary: 'Who had access, and how much they used',
        querystring: Period,
        response: { 200: table(ReportRow) },
      },
    },
    ({ params, query }, reply) => sendReport(parts, reply, params.resource, query),
  );
}
