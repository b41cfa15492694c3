// Every form of every page, in Chromium without JavaScript. A new form is covered once its page is in PAGES.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { startEndpoint } from '../support/endpoint.js';
import { licencePath } from '../support/licences.js';
import { authorizePath, PORTAL } from '../support/oauth.js';
import { startService } from '../support/service.js';
import { startBrowser } from './peers/browser.js';

const PAGES = [
  () => 'account',
  () => 'saved',
  ({ saved }) => `saved/${saved}`,
  ({ published }) => `saved/${published}`,
  ({ search }) => `search/${search}`,
  ({ code }) => `account/join?code=${code}`,
  ({ userID }) => `admin?owner=${userID}`,
  () => 'licences',
  () => `licences/holders?resource=${encodeURIComponent(endpoint.id('named'))}`,
  () => `licences/terms?resource=${encodeURIComponent(endpoint.id('named'))}`,
  () => authorizePath(),
];

/** These store nothing, or act on a search that only its owner can reach. */
const OF_SEARCHES = /^\/(search|compare)|\/all-hits$/;
/** These lead to a page that is itself the outcome. */
const WITHOUT_NOTICE = /\/(run|authorize)$/;
const LATENCY_MS = 300;
const LONG = 'W'.repeat(95);

const formRoutes = new Set();
const posts = [];
const endpoint = await startEndpoint(t, {
  resources: [
    { pid: 'open' },
    { pid: 'auth', restriction: 'authOnly', title: LONG },
    { pid: 'named', restriction: 'personalIdentifier', title: LONG },
  ],
});
const names = Array.from({ length: 200 }, (_, index) => `user${index}`);
const service = await startService(t, {
  endpoints: [{ url: endpoint.url, owners: names.map((name) => `${name}@a.example`) }],
  clients: [PORTAL],
  administrators: names.map((name) => `${name}@a.example`),
  limits: { loginsPerMinute: 10_000, searchesPerMinute: 10_000 },
  prepare(app) {
    app.addHook('onRoute', ({ method, url, config }) => {
      if ([method].flat().includes('POST') && config.page && config.access.who !== 'public')
        formRoutes.add(url);
    });
    app.addHook('onSend', async ({ method, url, headers }) => {
      if (method !== 'POST' || !headers.origin) return;
      posts.push(url);
      await sleep(LATENCY_MS);
    });
  },
});
const newPage = await startBrowser(t);
const { database } = service.parts;

/** A new user, with one of each thing that a form can act on. All their names are long. */
async function furnish() {
  for (const table of ['objects', 'saved', 'licence_requests', 'licence_invitations'])
    await database.deleteFrom(table).execute();
  const name = names.shift();
  const [user, other] = [await service.login(name), await service.login(`other-${name}`)];
  const make = async (client, path, json) => (await client.post(path, { json })).json;
  const save = async (client, action) => {
    const searchId = (await client.search(endpoint.ids)).id;
    const { id } = await make(client, 'api/saved', { searchId, name: LONG + LONG });
    if (action) await client.post(`api/saved/${id}/${action}`);
    return id;
  };
  await make(user, 'api/tokens', { name: LONG, scopes: ['search'] });
  const group = (await make(user, 'api/groups', { name: LONG + LONG })).id;
  await make(user, `api/groups/${group}/members`, { userID: `${LONG}@a.example` });
  const [saved, published] = [await save(user), await save(user, 'publish')];
  const share = { server: '@saved', resource: saved, operations: ['write'] };
  await user.send('PUT', `api/groups/${group}/shares`, { json: share });

  await user.send('PUT', `api/licences/${encodeURIComponent(endpoint.id('auth'))}`, {
    json: { hitsPerDay: 99 },
  });
  const licence = licencePath(endpoint.id('named'));
  const settings = { admission: 'approve', terms: LONG + LONG, contact: LONG };
  const { termsVersion } = (await user.send('PUT', licence, { json: settings })).json;
  await make(other, `${licence}/requests`, { termsVersion, purpose: LONG + LONG });
  await make(user, `${licence}/invitations`, { seats: 5, until: '2999-01-01', leader: `${name}@a.example` });

  const leaver = await service.login(`leaver-${name}`);
  const ownerless = await save(leaver, 'publish-for-good');
  await leaver.delete('api/account');
  await user.post(`admin/publications/${ownerless}/take-down`);

  const userID = `${name}@a.example`;
  const [joined, inviting] = [
    await make(other, 'api/groups', { name: LONG }),
    await make(other, 'api/groups', { name: LONG }),
  ];
  await make(other, `api/groups/${joined.id}/members`, { userID });
  const { code } = await make(other, `api/groups/${inviting.id}/invitation`);
  return { user, userID, saved, published, code, search: (await user.search(endpoint.ids)).id };
}

/** All that a form can change. */
async function storedData() {
  const tables = [
    'grants',
    'groups',
    'members',
    'objects',
    'shares',
    'saved',
    'licences',
    'licence_requests',
    'licence_invitations',
  ];
  const rows = await Promise.all(tables.map((table) => database.selectFrom(table).selectAll().execute()));
  const sessions = await database.selectFrom('accounts').select(['id', 'salt']).execute();
  return [...rows, sessions].flat().map((row) => JSON.stringify(row));
}
const changedSince = async (before) => {
  const now = await storedData();
  return {
    added: now.filter((row) => !before.includes(row)).length,
    gone: before.filter((row) => !now.includes(row)).length,
  };
};
const UNCHANGED = { added: 0, gone: 0 };

const logIn = (page, { cookies }) =>
  page.context().addCookies([...cookies].map(([name, value]) => ({ name, value, url: service.url })));

async function open(pageOf, things, width = 1280) {
  const page = await newPage({ javaScriptEnabled: false, viewport: { width, height: 800 } });
  await page.route(
    (url) => url.origin !== new URL(service.url).origin,
    (route) => route.fulfill({ body: 'The client' }),
  );
  await logIn(page, things.user);
  await page.goto(service.url + pageOf(things));
  await page.locator('details').evaluateAll((all) => all.forEach((details) => (details.open = true)));
  return page;
}

const routeOf = (path) =>
  [...formRoutes].find((url) => new RegExp(`^${url.replace(/:\w+/g, '[^/]+')}$`).test(path));

const formsOn = async (page) =>
  (
    await page.locator('form').evaluateAll((forms) =>
      forms.map((form, index) => ({
        index,
        route: new URL(form.action).pathname,
        button: form.querySelector('button').textContent,
        asksFirst: form.method === 'get',
        hasFields: form.querySelector('input:not([type]), fieldset [type=checkbox]') !== null,
      })),
    )
  ).map((form) => ({ ...form, route: routeOf(form.route) }));

/** All but the lines of text and the groups of boxes, which `tryFields` gets wrong on purpose. */
async function fillInOthers(form) {
  for (const area of await form.locator('textarea').all()) await area.fill('new@a.example');
  for (const date of await form.locator('[type=date][required]').all()) await date.fill('2999-01-01');
  for (const box of await form.locator('td [type=checkbox]').all()) await box.check();
  for (const select of await form.locator('select:has([value=""])').all())
    await select.selectOption({ index: 1 });
}

async function fillIn(form) {
  await fillInOthers(form);
  for (const input of await form.locator('input:not([type])').all()) await input.fill('new@a.example');
}

const press = (page, button) => Promise.all([page.waitForEvent('load'), button.click()]);

/** Two clicks of the mouse at one spot, whatever is there by then. */
async function doubleClick(page, button, apartMs) {
  await button.click({ trial: true });
  const { x, y, width, height } = await button.boundingBox();
  const loaded = page.waitForEvent('load');
  await page.mouse.click(x + width / 2, y + height / 2);
  await sleep(apartMs);
  await page.mouse.click(x + width / 2, y + height / 2);
  await loaded;
  await sleep(2 * LATENCY_MS);
  await page.waitForLoadState();
}

const found = new Map();

t.test("no user's text widens a page, or pushes a button out of view", async (t) => {
  const things = await furnish();
  for (const pageOf of PAGES) {
    for (const width of [1280, 360]) {
      const page = await open(pageOf, things, width);
      const tooWide = await page
        .locator('html, .scroll, button')
        .evaluateAll((parts) =>
          parts
            .filter(
              (part) =>
                part.scrollWidth > part.clientWidth + 1 || part.getBoundingClientRect().right > innerWidth,
            )
            .map((part) => part.outerHTML.slice(0, 60)),
        );
      t.same(tooWide, [], `${pageOf(things).slice(0, 20)} at ${width}`);
      for (const form of await formsOn(page)) {
        const name = `${form.button} (${form.route})`;
        if (form.route && !OF_SEARCHES.test(form.route) && !found.has(name))
          found.set(name, { ...form, pageOf });
      }
      await page.context().close();
    }
  }
  const tried = [...found.values()].map(({ route }) => route);
  t.same(
    [...formRoutes].filter((url) => !OF_SEARCHES.test(url) && !tried.includes(url)),
    [],
    'every form was found',
  );
});

async function tryFields(t, page, formOf) {
  const before = await storedData();
  const [texts, boxes] = [
    formOf().locator('input:not([type])'),
    formOf().locator('fieldset [type=checkbox]'),
  ];
  await fillInOthers(formOf());
  for (const input of await texts.all()) await input.fill('   ');
  for (const box of await boxes.all()) await box.uncheck();
  const faults = (await texts.count()) + Math.min(await boxes.count(), 1);
  await press(page, formOf().locator('button'));
  const messages = await formOf().locator('.fault').allTextContents();
  t.same(
    [
      messages.length,
      await page.locator('.fault').count(),
      messages.filter((text) => /parameter/.test(text)),
    ],
    [faults, faults, []],
    'each message stands at its field, in plain words',
  );
  const kept = await Promise.all((await texts.all()).map((input) => input.inputValue()));
  t.same(
    [kept.filter((text) => text !== '   '), await formOf().locator(':checked[type]').count()],
    [[], 0],
    'the input is kept',
  );
  t.same(await changedSince(before), UNCHANGED);
  if (await boxes.count()) await boxes.first().check();
}

t.test('every form', async (t) => {
  for (const [name, { pageOf, index, route, asksFirst, hasFields }] of found) {
    await t.test(name, async (t) => {
      const things = await furnish();
      const stranger = await service.login(names.shift());
      const before = await storedData();
      const page = await open(pageOf, things);
      t.teardown(() => page.context().close());
      let formOf = () => page.locator('form').nth(index);
      const button = () => formOf().locator('button').first();

      async function tryAsStranger() {
        const address = page.url();
        await fillIn(formOf());
        await logIn(page, stranger);
        await press(page, button());
        t.match(
          [await page.locator('main').innerText(), await changedSince(before)],
          ['another login', UNCHANGED],
          'it acts only for the login that it was shown to',
        );
        await logIn(page, things.user);
        await page.goto(address);
        await page.locator('details').evaluateAll((all) => all.forEach((details) => (details.open = true)));
      }

      await tryAsStranger();
      if (asksFirst) {
        await doubleClick(page, button(), 200);
        t.match(
          [await page.locator('h1').innerText(), await changedSince(before)],
          [/(WWW|user\d+@).*\?$/, UNCHANGED],
          'it asks first, and names the thing',
        );
        t.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
        formOf = () => page.locator('main form');
        await tryAsStranger();
      }
      if (hasFields) await tryFields(t, page, formOf);

      await fillIn(formOf());
      const searches = service.parts.statistics.searchesHere;
      posts.length = 0;
      await doubleClick(page, button(), 100);
      const { added, gone } = await changedSince(before);
      t.same(new Set(posts.map(routeOf)), new Set([route]), 'a double click sends no other form');
      if (route.endsWith('/run')) t.equal(service.parts.statistics.searchesHere - searches, 1);
      else
        t.ok(
          added + gone > 0 && added <= (route === '/saved' ? 2 : 1 + gone),
          `it acts once: ${added} new rows`,
        );
      if (WITHOUT_NOTICE.test(route)) return;

      const outcome = page.locator('#outcome.good, pre[id]:not(#reference-to-copy *)').first();
      const [shown, after] = [await outcome.innerText(), await storedData()];
      t.match(shown, route === '/logout' ? 'every session' : /\w/, 'it says what was done');
      const { y } = await outcome.boundingBox();
      t.ok(y >= 0 && y < 800, 'in view');
      await page.reload();
      t.same(await changedSince(after), UNCHANGED, 'a reload changes nothing');
      if (await outcome.count()) t.equal(await outcome.innerText(), shown, 'and shows the same secret');
    });
  }
  const mustAsk = [...found].filter(([name]) =>
    /delete|revoke|remove|take-down|for-good|withdraw/.test(name),
  );
  t.same([mustAsk.length > 8, mustAsk.filter(([, { asksFirst }]) => !asksFirst)], [true, []]);
});
