import { lazily } from '../../streaming/lazy-text.js';
import { html, type Content, type Markup } from '../../xml/markup.js';
import type { Page, View } from '../pages/layout.js';
import type { OpenApiDocument, Operation } from './document.js';
import type { Schema } from './schema.js';

const joined = (items: Content[], between: string): Content =>
  items.map((item, index) => [index > 0 && between, item]);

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

function operationDetails(
  method: string,
  path: string,
  { summary, parameters = [], requestBody, responses }: Operation,
): Markup {
  const [body] = Object.values(requestBody?.content ?? {});
  const replies = Object.entries(responses).map(([status, { description, content = {} }]) => {
    const bodies = Object.entries(content).map(([type, { schema }]) =>
      type.includes('json') ? [html`<code>${type}</code>: `, typeOf(schema)] : html`<code>${type}</code>`,
    );
    return html`<li>${status !== 'default' && `${status} `}${description}${bodies.length > 0 && ['. ', joined(bodies, ', ')]}</li>`;
  });
  return html`<details><summary><code>${method.toUpperCase()} ${path}</code> ${summary}</summary>
${parameters.length > 0 && html`<h3>Parameters</h3><ul>${parameters.map(({ name, schema, required, description }) => field(name, schema, required, description))}</ul>`}
${body && html`<h3>Body</h3>${fieldList(body.schema)}`}<h3>Replies</h3><ul>${replies}</ul></details>`;
}

/** The OpenAPI description for people to read. It needs no script. */
export function apiPage({ site }: View, { paths, components }: OpenApiDocument): Page {
  const operations = Object.entries(paths).flatMap(([path, byMethod]) =>
    Object.entries(byMethod).map(([method, operation]) => ({
      method,
      path,
      operation,
      tag: operation.tags?.[0] ?? 'login',
    })),
  );
  const tags = [...new Set(['tables', ...operations.map(({ tag }) => tag)])];
  return {
    title: 'The API',
    body: html`<div class="api"><p>Send a token from your account page as <code>Authorization: Bearer</code>. Programs can read this description from <a href="${site.path('/openapi.json')}">openapi.json</a>.</p>
${lazily(tags, (tag) => html`<h2>${tag.replace(/^./, (first) => first.toUpperCase())}</h2>${operations.filter((entry) => entry.tag === tag).map(({ method, path, operation }) => operationDetails(method, path, operation))}`)}
<h2>Types</h2>${lazily(Object.entries(components.schemas), ([name, schema]) => html`<h3 id="${name}">${name}</h3>${schema.properties ? fieldList(schema) : html`<p>${typeOf(schema)}</p>`}`)}</div>`,
  };
}
