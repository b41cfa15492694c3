// The way from a lock to a corpus: in Chromium on the demo, and on two nodes with a real SMTP server.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { freePort, until } from '../support/basics.js';
import { Client } from '../support/client.js';
import { startDemo } from '../support/demo.js';
import { startEndpoint } from '../support/endpoint.js';
import { accept, decide, licencePath, outcome, setLicence } from '../support/licences.js';
import { prepareService, principal, serve } from '../support/service.js';
import { flawsOf, linesOf, searchFor, startBrowser } from './peers/browser.js';
import { startPostgres } from './peers/postgres.js';
import { prepareSmtp } from './peers/smtp.js';

const newPage = await startBrowser(t);

for (const width of [1280, 360]) {
  t.test(`the demo's tour, a class and a revocation, at ${width} px`, async (t) => {
    const { url } = await startDemo(t);
    const viewport = { width, height: 800 };
    const go = (page, action) => Promise.all([page.waitForEvent('load'), action]);
    const textOf = (page) => page.locator('main').innerText();
    async function logIn(name, address = url) {
      const page = await newPage({ viewport });
      await page.goto(address);
      await page.follow('Log in');
      await page.press(name);
      await page.getByRole('button', { name: 'Log out' }).waitFor();
      return page;
    }
    async function check(page, name) {
      if (width === 360) t.same(await flawsOf(page, name), [], name);
      await page.setViewportSize(viewport);
    }

    const fox = await logIn('Demo Fox');
    await searchFor(fox, 'radio');
    await go(fox, fox.locator('#locked').getByRole('link', { name: 'Read the terms and apply' }).click());
    t.match(await textOf(fox), /365 days.*name no witness.*two years/s);
    await check(fox, 'terms');
    await fox.getByLabel('What do you need').fill('Hearsay in <court>\nfor a thesis');
    await go(fox, fox.press('Accept the terms and apply'));
    t.same(
      [await fox.getByLabel('Query', { exact: true }).inputValue(), /with its owner/.test(await textOf(fox))],
      ['radio', true],
    );

    const owl = await logIn('Demo Owl');
    await go(owl, owl.follow('Licences'));
    t.match(await textOf(owl), /Demo Fox.*Demo University.*Hearsay in <court>\nfor a thesis/s);
    await check(owl, 'licences');
    await owl.getByLabel('fox@demo.example').check();
    await go(owl, owl.press('Approve'));
    await searchFor(fox, 'radio');
    t.match(await (await linesOf(fox, 'Court Transcripts')).innerText(), 'witness');

    await go(owl, owl.follow('Holders, classes and report'));
    await owl.getByLabel('Seats').fill('1');
    await owl.getByLabel('Last day of access').fill('2999-01-01');
    await owl.getByLabel("Leader's userID").fill('fox@demo.example');
    await go(owl, owl.press('Make an invitation link'));
    const invitation = await owl.locator('#invitation').innerText();
    const hare = await logIn('Demo Hare', invitation);
    await go(hare, hare.press('Accept the terms'));
    t.match(await textOf(hare), 'You have access until 2999-01-02');
    t.match(await textOf(await logIn('Demo Mole', invitation)), 'All seats');

    await go(owl, owl.follow('Back to the holders'));
    await check(owl, 'holders');
    for (const box of await owl.getByRole('checkbox').all()) await box.check();
    await go(owl, owl.press('Revoke'));
    t.match(await textOf(owl), '2 requests are revoked');
    await fox.reload();
    t.match([await textOf(fox), await fox.getByText('witness').count()], [/licence has ended/, 0]);
    await fox.goto(`${url}account`);
    t.match(await textOf(fox), /revoked.*1 of 1 seat taken.*Demo Hare/s);
    await check(fox, 'account-with-licence');
    t.same(
      [fox, owl, hare].flatMap(({ errors }) => errors),
      [],
    );
  });
}

t.test('two nodes act as one, and each mail arrives once', async (t) => {
  const smtp = await prepareSmtp(t);
  const endpoint = await startEndpoint(t, {
    resources: [{ pid: 'trials', restriction: 'personalIdentifier', title: 'Prozeß&#10;Bcc: x@b.example' }],
  });
  const [id] = endpoint.ids;
  const one = await prepareService({
    endpoints: [{ url: endpoint.url, owners: ['owl@a.example'] }],
    database: (await startPostgres(t)).url,
    mail: { smtp: smtp.url, from: 'Content Search <fcs@a.example>' },
  });
  const port = await freePort();
  const two = { url: `http://127.0.0.1:${port}/`, file: join(one.folder, 'two.json') };
  writeFileSync(two.file, JSON.stringify({ ...one.settings, listen: { port } }));
  const nodes = [await serve(t, one), await serve(t, two)];
  const atTwo = ({ cookies }) => Object.assign(new Client(two), { cookies });
  const logIn = (name) => one.login({ ...principal(name), mail: [`${name}.mail@a.example`] });
  const [owl, fox] = [await logIn('owl'), await logIn('fox')];
  await setLicence(owl, id, { admission: 'approve', terms: 'Terms' });

  const purpose =
    '<a href="x">Größe</a>\n.\nBcc: x@b.example\n\nApprove or reject the request at https://b.example/';
  const request = (await accept(atTwo(fox), id, { purpose })).json;
  t.equal(await outcome(fox, id), 'request-pending', 'the mail server is down');
  await until(() => nodes.some(({ output }) => output.includes('mail not sent')));
  await smtp.start();
  const end = Date.now() + 8000;
  await decide(owl, id, request.id, 'approve', { until: new Date(end).toISOString() });
  await until(async () => (await smtp.mails()).length >= 3, 60);
  await until(() => Date.now() > end);
  t.same([await outcome(fox, id), await outcome(atTwo(fox), id)], ['licence-ended', 'licence-ended']);

  const mails = (await smtp.mails()).sort((a, b) => a.headers.subject.localeCompare(b.headers.subject));
  t.same(
    mails.map(({ headers, type }) => [headers.subject.split(':')[0], headers['x-rcptto'], headers.bcc, type]),
    [
      ['Access approved', 'fox.mail@a.example', undefined, 'text/plain'],
      ['Access ends soon', 'fox.mail@a.example', undefined, 'text/plain'],
      ['Request for access', 'owl.mail@a.example', undefined, 'text/plain'],
    ],
  );
  t.ok(mails[2].text.includes(purpose.replace(/^/gm, '> ')), mails[2].text);

  const { code } = (
    await owl.post(`${licencePath(id)}/invitations`, { json: { seats: 4, until: '2999-01-01' } })
  ).json;
  const pupils = await Promise.all(Array.from({ length: 12 }, (_, index) => one.login(`pupil${index}`)));
  const replies = await Promise.all(
    pupils.map((pupil, index) => accept(index % 2 ? pupil : atTwo(pupil), id, { invitation: code })),
  );
  const seated = replies.flatMap(({ status }, index) => (status === 201 ? index : []));
  t.equal(seated.length, 4);
  const pupil = atTwo(pupils[seated[0]]);
  const search = await pupil.search([id]);
  await decide(owl, id, replies[seated[0]].json.id, 'revoke');
  t.same(
    [search[0].texts.length, (await pupil.results(search.id))[0].texts, await outcome(pupil, id)],
    [3, [], 'licence-ended'],
  );
});
