import { lazily } from '../streaming/lazy-text.js';
import { code, joined, link } from './components/text.js';
import { html, type Content, type Markup } from './html.js';
import type { Page, View } from './page.js';

/** The parts of JSON Schema and OpenAPI that the page shows. */
export interface Schema {
  $ref?: string;
  title?: string;
  type?: string | string[];
  description?: string;
  enum?: readonly unknown[];
  default?: unknown;
  properties?: Record<string, Schema>;
  required?: string[];
  additionalProperties?: Schema | boolean;
  items?: Schema;
  anyOf?: Schema[];
}

type Bodies = Record<string, { schema: Schema }>;

export interface Operation {
  summary?: string;
  description?: string;
  tags?: string[];
  security: Record<string, string[]>[];
  parameters?: { name: string; in: string; required?: boolean; description?: string; schema: Schema }[];
  requestBody?: { required?: boolean; content: Bodies };
  responses: Record<string, { description: string; content?: Bodies }>;
  'x-codeSamples'?: { source: string }[];
}

export interface OpenApiDocument {
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, Schema>; securitySchemes: Record<string, { description: string }> };
}

function typeOf(schema: Schema): Content {
  const { $ref, anyOf, items, properties, additionalProperties, type } = schema;
  const name = $ref?.split('/').at(-1);
  if (name) return html`<a href="#${name}">${name}</a>`;
  if (anyOf) return joined(anyOf.map(typeOf), ' or ');
  if (schema.enum)
    return joined(
      schema.enum.map((value) => html`<code>${String(value)}</code>`),
      ', ',
    );
  if (items) return ['list of ', typeOf(items)];
  if (properties) return ['object', fieldList(schema)];
  return typeof additionalProperties === 'object'
    ? ['map of ', typeOf(additionalProperties)]
    : [type ?? 'any'].flat().join(' or ');
}

function field(
  name: string,
  schema: Schema,
  isRequired: boolean | undefined,
  description = schema.description,
): Markup {
  const fallback =
    ['string', 'number'].includes(typeof schema.default) && `default ${JSON.stringify(schema.default)}`;
  const notes = [!isRequired && 'optional', fallback, description].filter(Boolean).join('; ');
  return html`<li><code>${name}</code>${notes && html` <small>(${notes})</small>`}: ${typeOf(schema)}</li>`;
}

function fieldList({ properties = {}, required = [] }: Schema): Content {
  const fields = Object.entries(properties).map(([name, schema]) =>
    field(name, schema, required.includes(name)),
  );
  return fields.length > 0 && html`<ul>${fields}</ul>`;
}

function credentials({ security, description }: Operation, { components }: OpenApiDocument): Markup {
  const ways = security.map((way) => {
    const parts = Object.entries(way).map(([name, scopes]) => [
      components.securitySchemes[name]?.description,
      scopes.length > 0 && html`, with the scope ${code(scopes.join(' '))}`,
    ]);
    return html`<li>${parts.length > 0 ? joined(parts, ', and ') : 'none'}</li>`;
  });
  return html`
    <h3>Credentials${ways.length > 1 && html` <small>any one of these</small>`}</h3>
    <ul>${ways}</ul>
    ${description && html`<p>${description}</p>`}
  `;
}

function replyList({ responses }: Operation): Markup {
  const replies = Object.entries(responses).map(([status, { description, content = {} }]) => {
    const bodies = Object.entries(content).map(([type, { schema }]) => [
      code(type),
      type.includes('json') && [': ', typeOf(schema)],
    ]);
    const name = status === 'default' ? description : `${status} ${description}`;
    return html`<li>${name}${bodies.length > 0 && ['. ', joined(bodies, ', ')]}</li>`;
  });
  return html`<ul>${replies}</ul>`;
}

function operationDetails(name: string, operation: Operation, document: OpenApiDocument): Markup {
  const { summary, parameters = [], requestBody, 'x-codeSamples': samples = [] } = operation;
  const [body] = Object.values(requestBody?.content ?? {});
  const fields = parameters.map(({ name, schema, required, description }) =>
    field(name, schema, required, description),
  );
  return html`
    <details>
      <summary>${code(name)} ${summary}</summary>
      ${samples.map(({ source }) => html`<pre>${source}</pre>`)}
      ${credentials(operation, document)}
      ${fields.length > 0 && html`<h3>Parameters</h3><ul>${fields}</ul>`}
      ${body && html`<h3>Body</h3>${fieldList(body.schema)}`}
      <h3>Replies</h3>
      ${replyList(operation)}
    </details>
  `;
}

/** The OpenAPI description for people to read. It needs no script. */
export function apiPage(view: View, document: OpenApiDocument): Page {
  const operations = Object.entries(document.paths).flatMap(([path, byMethod]) =>
    Object.entries(byMethod).map(([method, operation]) => ({
      name: `${method.toUpperCase()} ${path}`,
      operation,
      tag: operation.tags?.[0] ?? 'login',
    })),
  );
  const sections = lazily(new Set(['tables', ...operations.map(({ tag }) => tag)]), (tag) => [
    html`<h2>${tag.replace(/^./, (first) => first.toUpperCase())}</h2>`,
    operations.map((entry) => entry.tag === tag && operationDetails(entry.name, entry.operation, document)),
  ]);
  const types = lazily(Object.entries(document.components.schemas), ([name, schema]) => [
    html`<h3 id="${name}">${name}</h3>`,
    schema.properties ? fieldList(schema) : html`<p>${typeOf(schema)}</p>`,
  ]);
  return {
    title: 'The API',
    body: html`
      <div class="api">
        <p>Each route lists the credentials that it takes. Where that includes a personal token, make one on your
          account page and add ${code('-H "Authorization: Bearer $TOKEN"')} to the request. In the requests to copy,
          set each ${code('$NAME')} in your shell first. Programs can read this description from
          ${link(view, '/openapi.json', 'openapi.json')}.</p>
        ${sections}
        <h2>Types</h2>
        ${types}
      </div>
    `,
  };
}
