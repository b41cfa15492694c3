import { STATUS_CODES } from 'node:http';
import { API_SCHEMAS } from './api-schemas.js';
import { FORM_TARGET, REPLIES, type Replies } from './replies.js';
import { REST_SCHEMAS } from './rest-schemas.js';
import { named, text, type Schema } from './schema.js';

// Fastify describes the requests, from the schemas that check them. The replies are added here, and not to the routes,
// since Fastify would then serialise by them, and many of ours are streamed.

export type Content = Record<string, { schema: Schema }>;

export interface Operation {
  summary?: string;
  tags?: string[];
  parameters?: { name: string; in: string; required?: boolean; description?: string; schema: Schema }[];
  requestBody?: { required?: boolean; content: Content };
  responses: Record<string, { description: string; content?: Content }>;
}

export interface OpenApiDocument {
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, Schema> };
}

const BY_OPERATION = new Map(
  Object.entries(REPLIES).flatMap(([key, replies]) => {
    const [path, ...methods] = key.split(' ').reverse();
    return methods.map((method) => [`${method.toLowerCase()} ${path}`, replies] as const);
  }),
);

function contentOf(body: Replies[number]): Content | undefined {
  const types = Array.isArray(body)
    ? body.flatMap((entry) => Object.entries(entry))
    : body && [['application/json', body] as const];
  return types ? Object.fromEntries(types.map(([type, schema]) => [type, { schema }])) : undefined;
}

function errorBody(path: string, isForBrowsers: boolean): Replies[number] {
  if (isForBrowsers) return [{ 'text/html': text }];
  if (path === '/sru') return [{ 'application/xml': text }];
  return named(/^\/(oauth2|pdp)\//.test(path) ? 'OAuthError' : 'Error');
}

/** A field with a default is required once the default is filled in, but not of the caller. */
function markOptionalFields({ parameters = [], requestBody }: Operation): void {
  for (const parameter of parameters) if (parameter.schema.default !== undefined) parameter.required = false;
  for (const { schema } of Object.values(requestBody?.content ?? {}))
    schema.required = schema.required?.filter((name) => schema.properties?.[name]?.default === undefined);
  if (requestBody)
    requestBody.required = Object.values(requestBody.content).some(({ schema }) => schema.required?.length);
}

/** Completes Fastify's description with every reply and error. */
export function completeDocument(generated: object): OpenApiDocument {
  const document = JSON.parse(JSON.stringify(generated)) as OpenApiDocument;
  document.components.schemas = { ...REST_SCHEMAS, ...API_SCHEMAS };
  for (const [path, operations] of Object.entries(document.paths)) {
    for (const [method, operation] of Object.entries(operations)) {
      const replies = BY_OPERATION.get(`${method} ${path}`) ?? FORM_TARGET;
      const isForBrowsers =
        replies === FORM_TARGET || ['/login', '/logout', '/oauth2/authorize'].includes(path);
      const successes = Object.entries(replies).map(
        ([status, body]) =>
          [status, { description: STATUS_CODES[status] ?? '', content: contentOf(body) }] as const,
      );
      const error = {
        description: 'An error, with a status from 400 up',
        content: contentOf(errorBody(path, isForBrowsers)),
      };
      operation.responses = { ...Object.fromEntries(successes), default: error };
      markOptionalFields(operation);
    }
  }
  return document;
}
