import Ajv from 'ajv/dist/2020.js';
import { completeDocument } from '#src/routes/openapi/document.js';

/** The description allows later fields. A test does not, so that no field goes undescribed. */
const closed = (_key, value) =>
  value?.type === 'object' && value.properties ? { additionalProperties: false, ...value } : value;

/** Gives a function that throws if a reply of this Fastify app departs from its OpenAPI description. */
export function replyChecker(app, basePath) {
  const { paths, components } = JSON.parse(JSON.stringify(completeDocument(app.swagger()), closed));
  const ajv = new Ajv({ strict: false, validateSchema: false, inlineRefs: false });
  const validators = new Map();
  const patterns = Object.keys(paths)
    .toSorted((a, b) => a.includes('{') - b.includes('{'))
    .map((path) => [new RegExp(`^${path.replace(/\{\w+\}/g, '[^/]+')}$`), paths[path]]);

  return (method, pathname, { status, headers, text }) => {
    if (!pathname.startsWith(basePath) || ['HEAD', 'OPTIONS'].includes(method)) return;
    const path = pathname.slice(basePath.length - 1);
    const type = headers['content-type']?.split(';')[0];
    const fail = (why) => {
      throw new Error(`${method} ${path} gave ${status} ${type}, against the OpenAPI description: ${why}`);
    };
    const [, operations] =
      patterns.find(([pattern, all]) => pattern.test(path) && all[method.toLowerCase()]) ?? [];
    if (!operations) return status < 400 && type === 'application/json' && fail('the route is missing');
    const { responses } = operations[method.toLowerCase()];
    const reply = responses[status] ?? (status >= 400 ? responses.default : fail('the status is missing'));
    if (!text) return;
    const { schema } = reply.content?.[type] ?? fail('the media type is missing');
    if (!type.includes('json')) return;
    if (!validators.has(schema)) validators.set(schema, ajv.compile({ ...schema, components }));
    const validate = validators.get(schema);
    for (const json of type === 'application/jsonl' ? text.trimEnd().split('\n') : [text])
      if (!validate(JSON.parse(json))) fail(JSON.stringify(validate.errors));
  };
}
