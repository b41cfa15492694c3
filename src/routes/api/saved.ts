import Type from 'typebox';
import { MAX_VARIANTS } from '../../analysis/compare.js';
import type { Scope } from '../../config/schema.js';
import type { Site } from '../../config/site.js';
import { downloadHeaders, EXPORT_FORMATS, writeExport } from '../../export/formats.js';
import { ODS_TYPE } from '../../export/ods.js';
import { XLSX_TYPE } from '../../export/xlsx.js';
import { savedText } from '../../saved/model.js';
import type { SavedResults } from '../../saved/saved-results.js';
import type { TakeDowns } from '../../saved/take-downs.js';
import { jsonArray } from '../../streaming/lazy-text.js';
import { Count, each, Flag, OptionalText, Precision, Text, Texts, Time } from '../../views/json.js';
import { isBrowserNavigation } from '../plugins/cross-site.js';
import { media, NO_CONTENT, streamed } from '../replies.js';
import { ById, Line, SEARCHER, type Access, type App } from '../route.js';
import { Named } from './groups.js';
import { SavedHit } from './hit-schemas.js';
import { ADMINISTRATOR } from './tokens.js';

export const SAVER = { access: { who: 'user', userID: 'vouched', scope: 'write' } } as const;
/** Lets every caller through, because `SavedResults` asks the policy decision point about each operation. */
const checkedPerResult = (scope: Scope): { access: Access } => ({
  access: { who: 'anyone', inHandler: { scope } },
});
const READER = { access: { who: 'user', scope: 'read' } } as const;

export const NewSaved = Type.Object({
  searchId: Type.String(),
  name: Type.Optional(Line(200)),
  compareWith: Type.Array(Type.String(), {
    default: [],
    maxItems: MAX_VARIANTS - 1,
    description: 'Further searches, to save their comparison',
  }),
});
export const ExportQuery = Type.Object({
  format: Type.Enum(EXPORT_FORMATS, { default: 'text' }),
  filterLanguage: Type.Optional(Line(50)),
});

const SavedSummary = Type.Object(
  {
    ...each(['id', 'name', 'query'], Text),
    queryType: Type.Enum(['cql', 'fcs', 'lex']),
    language: OptionalText,
    sample: Type.Optional(Type.Object(each(['size', 'seed'], Count))),
    queries: Type.Optional(Texts),
    verbatim: Flag,
    owned: Flag,
    searchedAt: Time,
    savedAt: Time,
    visibility: Type.Enum(['private', 'public', 'permanent', 'taken-down']),
  },
  { title: 'SavedSummary' },
);
const Published = Type.Object({ ...SavedSummary.properties, url: Text }, { title: 'Published' });
const SavedResult = Type.Object({
  ...each(['resourceId', 'title', 'institution'], Text),
  languages: Texts,
  personal: Flag,
  withheld: Type.Optional(Flag),
  total: Type.Optional(Count),
  precision: Type.Optional(Precision),
  problem: OptionalText,
  positions: Type.Optional(Type.Array(Count, { description: "In a sample, each hit's place" })),
  variant: Type.Optional(Type.Number({ description: 'In a comparison, the index of its query' })),
  diagnostics: Type.Array(Type.Object({ uri: Text, message: OptionalText, details: OptionalText })),
  hits: Type.Array(SavedHit),
});
export const Saved = Type.Object(
  { ...SavedSummary.properties, results: Type.Array(SavedResult) },
  { title: 'Saved' },
);
export const ExportFile = media('text/plain', 'text/csv', 'text/tcf+xml', XLSX_TYPE, ODS_TYPE);

/** The publication state that each action sets. The action is the last segment of its route's path. */
export const PUBLISHING = {
  publish: 'public',
  unpublish: 'private',
  'publish-for-good': 'for-good',
} as const;

export function savedRoutes(
  app: App,
  { saved, takeDowns, site }: { saved: SavedResults; takeDowns: TakeDowns; site: Site },
): void {
  const about = (summary: string): { summary: string; tags: string[]; params: typeof ById } => ({
    summary,
    tags: ['saved results'],
    params: ById,
  });
  const tags = ['saved results'];

  app.post(
    '/api/saved',
    {
      config: { ...SAVER, example: { searchId: '$ID', name: 'Radio' } },
      schema: { summary: 'Save a finished search', tags, body: NewSaved, response: { 201: SavedSummary } },
    },
    async ({ identity, body }, reply) => {
      const summary = await saved.save(identity, [body.searchId, ...body.compareWith], body.name);
      return reply
        .code(201)
        .header('location', site.url(`/api/saved/${summary.id}`))
        .send(summary);
    },
  );
  app.get(
    '/api/saved',
    {
      config: { ...READER, example: {} },
      schema: {
        summary: 'Your own and those shared with you',
        tags,
        response: { 200: streamed(Type.Array(SavedSummary)) },
      },
    },
    async ({ identity }, reply) => reply.sendJson(jsonArray(await saved.list(identity))),
  );
  app.get(
    '/api/saved/:id',
    {
      config: checkedPerResult('read'),
      schema: { ...about('Read one'), response: { 200: streamed(Saved) } },
    },
    async ({ identity, params }, reply) => reply.sendJson(savedText(await saved.read(identity, params.id))),
  );
  app.get(
    '/api/saved/:id/download',
    {
      config: checkedPerResult('read'),
      schema: { ...about('Export one'), querystring: ExportQuery, response: { 200: ExportFile } },
    },
    async ({ identity, params, query }, reply) => {
      const found = await saved.read(identity, params.id);
      const wanted = {
        ...query,
        sources: found.results,
        searchLanguage: found.language,
        forBrowser: isBrowserNavigation(reply.request.headers),
      };
      return reply
        .headers(downloadHeaders(found.query, query.format))
        .sendLazily({ pieces: writeExport(wanted, () => reply.request.nextSlice()) });
    },
  );
  app.patch(
    '/api/saved/:id',
    {
      config: checkedPerResult('write'),
      schema: { ...about('Rename one'), body: Named, response: { 200: SavedSummary } },
    },
    ({ identity, params, body }) => saved.rename(identity, params.id, body.name),
  );
  app.delete(
    '/api/saved/:id',
    { config: checkedPerResult('delete'), schema: { ...about('Delete one'), response: NO_CONTENT } },
    async ({ identity, params }, reply) => {
      await saved.delete(identity, params.id);
      return reply.code(204).send();
    },
  );
  for (const [action, state] of Object.entries(PUBLISHING)) {
    app.post(
      `/api/saved/:id/${action}`,
      {
        config: checkedPerResult('publish'),
        schema: { ...about(action.replaceAll('-', ' ')), response: { 200: Published } },
      },
      async ({ identity, params }) => ({
        ...(await saved.publish(identity, params.id, state)),
        url: site.url(`/saved/${params.id}`),
      }),
    );
  }
  app.post(
    '/api/saved/:id/run',
    {
      config: SEARCHER,
      schema: {
        ...about('Run its query under your own login'),
        description: 'For a result that is not public, a token needs the scope read too.',
        response: { 201: Type.Object({ searchId: Text, compareWith: Type.Optional(Texts) }) },
      },
    },
    async ({ identity, params, log }, reply) => {
      const [searchId = '', ...others] = (await saved.rerun(identity, params.id, log)).map(({ id }) => id);
      return reply.code(201).send({ searchId, compareWith: others.length > 0 ? others : undefined });
    },
  );

  app.get(
    '/api/admin/publications',
    {
      config: ADMINISTRATOR,
      schema: {
        summary: 'All public results',
        tags: ['administration'],
        response: {
          200: streamed(Type.Array(Type.Object({ ...SavedSummary.properties, owner: OptionalText }))),
        },
      },
    },
    async ({ identity }, reply) => reply.sendJson(jsonArray(await takeDowns.publications(identity))),
  );
  app.delete(
    '/api/admin/publications/:id',
    {
      config: ADMINISTRATOR,
      schema: { ...about('Take a publication down'), tags: ['administration'], response: NO_CONTENT },
    },
    async ({ params }, reply) => {
      await takeDowns.takeDown(params.id);
      await takeDowns.deleteOwnerless(params.id);
      return reply.code(204).send();
    },
  );
}
