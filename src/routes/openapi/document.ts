import { STATUS_CODES } from 'node:http';
import swagger from '@fastify/swagger';
import type { FastifyContextConfig } from 'fastify';
import Type from 'typebox';
import type { Site } from '../../config/site.js';
import { VERSION } from '../../config/version.js';
import { SESSION_COOKIE } from '../../identity/sessions.js';
import type { OpenApiDocument, Operation, Schema } from '../../views/api.js';
import { Text } from '../../views/json.js';
import { media } from '../replies.js';
import type { App } from '../route.js';
import { conditionsOf, SECURITY_SCHEMES, securityOf } from './security.js';

const ErrorReply = Type.Object(
  { error: Type.String({ description: 'A stable code' }), message: Text, requestId: Text },
  { title: 'Error' },
);

/** A line for the shell. It sends a token only where the route needs a credential. */
function curlLine(method: string, url: string, { access, example = {} }: FastifyContextConfig): string {
  const quoted = (text: string): string => (text.includes('$') ? `"${text}"` : `'${text}'`);
  const fields = Object.entries(example).map(
    ([name, value]) => `--data-urlencode ${quoted(`${name}=${value}`)}`,
  );
  return [
    'curl',
    method === 'GET' ? fields.length > 0 && '-G' : `-X ${method}`,
    access?.who === 'user' && '-H "Authorization: Bearer $TOKEN"',
    quoted(url.replace(/:(?=[a-z])(\w+)/g, (_match, name: string) => `$${name.toUpperCase()}`)),
    ...fields,
  ]
    .filter(Boolean)
    .join(' ');
}

/** Has Fastify describe each route that has a `summary`, from its schemas and its access rule. */
export async function describeRoutes(app: App, site: Site): Promise<void> {
  // Fastify's own serialiser would drop any field that a schema forgets. The tests find such fields instead.
  app.setSerializerCompiler(() => (data) => JSON.stringify(data));
  const session = { ...SECURITY_SCHEMES.session, name: site.cookieName(SESSION_COOKIE) };
  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'fcs-aggregator', version: VERSION },
      servers: [{ url: site.url('') }],
      components: { securitySchemes: { ...SECURITY_SCHEMES, session } },
    },
    transform({ schema, url, route: { method, config = {} } }) {
      if (!schema?.summary || !config.access) return { url, schema: { hide: true } };
      const source = config.example && curlLine(String(method), site.origin + url, config);
      const described = {
        ...schema,
        description: [conditionsOf(config.access), schema.description].filter(Boolean).join(' ') || undefined,
        security: securityOf(config.access),
        response: { default: config.page ? media('text/html') : ErrorReply, ...(schema.response as object) },
        ...(source && { 'x-codeSamples': [{ lang: 'Shell', source }] }),
      };
      return { url, schema: described };
    },
  });
}

/** A field with a default is required once the default is filled in, but not of the caller. */
function markOptionalFields({ parameters = [], requestBody }: Operation): void {
  for (const parameter of parameters) if (parameter.schema.default !== undefined) parameter.required = false;
  for (const { schema } of Object.values(requestBody?.content ?? {}))
    schema.required = schema.required?.filter((name) => schema.properties?.[name]?.default === undefined);
  if (requestBody)
    requestBody.required = Object.values(requestBody.content).some(({ schema }) => schema.required?.length);
}

function markLists({ parameters = [], requestBody }: Operation): void {
  const [body] = Object.entries(requestBody?.content ?? {}).filter(([type]) => type.includes('form'));
  const inQuery = parameters.filter(({ schema }) => schema.type === 'array');
  const inForm = Object.values(body?.[1].schema.properties ?? {}).filter(({ type }) => type === 'array');
  for (const list of [...inQuery, ...inForm])
    list.description = [list.description, 'Repeat the parameter for each value'].filter(Boolean).join('. ');
}

/** Fastify's description, in which each schema with a title has become a component. */
export function completeDocument(generated: object): OpenApiDocument {
  const schemas: Record<string, Schema> = {};
  const document = JSON.parse(JSON.stringify(generated), (key, value: Schema | null) => {
    if (key === 'info' || typeof value?.title !== 'string') return value;
    schemas[value.title] = value;
    return { $ref: `#/components/schemas/${value.title}` };
  }) as OpenApiDocument;
  document.components.schemas = Object.fromEntries(
    Object.entries(schemas).sort(([a], [b]) => a.localeCompare(b)),
  );
  for (const operation of Object.values(document.paths).flatMap((byMethod) => Object.values(byMethod))) {
    for (const [status, reply] of Object.entries(operation.responses))
      reply.description = STATUS_CODES[status] ?? 'An error, with a status from 400 up';
    markOptionalFields(operation);
    markLists(operation);
  }
  return document;
}
