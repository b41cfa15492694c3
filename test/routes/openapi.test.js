import t from 'tap';
import { startService } from '../support/service.js';

// The clients of all route tests check each reply against the description.
const service = await startService(t);
const { paths } = (await service.client().get('openapi.json')).json;

t.test('statuses and optional fields are described as they are', async (t) => {
  const { responses, requestBody } = paths['/rest/search'].post;
  t.same(Object.keys(responses), ['201', 'default']);
  t.notOk(Object.values(requestBody.content)[0].schema.required.includes('queryType'));
  t.same(
    paths['/api/hits'].get.parameters.filter(({ required }) => required).map(({ name }) => name),
    ['query'],
  );
});

t.test('a reply that departs from the description is noticed', async (t) => {
  const check = (status, text) => () =>
    service.checkReply('GET', '/healthz', { status, headers: { 'content-type': 'application/json' }, text });
  t.doesNotThrow(check(200, '{"alive":true}'));
  t.throws(check(201, '{"alive":true}'), /status/);
  t.throws(check(200, '{"alive":1}'), /boolean/);
  t.throws(check(200, '{"alive":true,"more":1}'), /additional/);
});

t.test('the page shows every route without a script', async (t) => {
  const { text } = await service.client().get('openapi');
  t.same(
    Object.keys(paths).filter((path) => !text.includes(` ${path}</code>`)),
    [],
  );
  t.notMatch(text, '<script');
});

t.test('parameters are described as they are taken', async (t) => {
  const names = paths['/sru'].get.parameters.map(({ name }) => name);
  t.same([names.includes('x-fcs-context'), names.includes('type')], [true, false]);
  const [{ schema }] = Object.values(paths['/rest/search'].post.requestBody.content);
  t.match(schema, {
    required: ['query', 'resourceIds'],
    properties: { resourceIds: { description: 'Repeat' } },
  });
  t.match(paths['/api/hits'].get.parameters.find(({ name }) => name === 'language').description, 'Repeat');
});

t.test('every route declares a reply, and a field that its schema forgets is still sent', async (t) => {
  const operations = Object.values(paths).flatMap(Object.values);
  t.same(
    operations.filter(({ responses }) => Object.keys(responses).length < 2),
    [],
  );
  const schema = { response: { 200: { type: 'object', properties: { a: { type: 'string' } } } } };
  const prepare = (app) =>
    app.get('/forgetful', { config: { access: { who: 'public' } }, schema }, () => ({ a: null, b: 1 }));
  const { url } = await startService(t, { prepare });
  t.strictSame(await (await fetch(`${url}forgetful`)).json(), { a: null, b: 1 });
});
