import fc from 'fast-check';
import t from 'tap';
import { hasScope } from '#src/identity/federation/provider.js';
import { userFrom } from '#src/identity/user-id.js';
import { SEEDED } from '../support/basics.js';

const ORDER = ['eduPersonPrincipalName', 'eduPersonTargetedID', 'mail'];
const scopes = {
  isOwn: (domain) => ['a.example', 'both.example'].includes(domain),
  isForeign: (domain) => ['b.example', 'both.example'].includes(domain),
};
const user = (values, order = ORDER) => userFrom({ provider: 'idp', service: 'sp', values }, scopes, order);

const eppn = (value) => ({ attribute: 'eduPersonPrincipalName', value });
const targeted = (value, qualifiers) => ({ attribute: 'eduPersonTargetedID', value, ...qualifiers });
const mail = (value) => ({ attribute: 'mail', value });

t.test('the userID is the first usable of principal name, targeted id and mail', async (t) => {
  const cases = [
    [[mail('m@a.example'), targeted('t'), eppn(' p@A.example\n')], 'p@A.example'],
    [[mail('m@a.example'), targeted('t'), eppn('')], 'idp!sp!t'],
    [[mail('m@free.example'), eppn('p@b.example')], 'm@free.example'],
    [[mail('m@both.example')], 'm@both.example'],
    [[targeted('idp!sp!t')], 'idp!sp!t'],
    [[targeted('t', { nameQualifier: 'idp', spNameQualifier: 'sp' })], 'idp!sp!t'],
  ];
  for (const [values, userID] of cases) t.equal(user(values).userID, userID);
  t.equal(
    user([eppn('p@a.example'), { attribute: 'subject-id', value: 's@a.example' }], ['subject-id', ...ORDER])
      .userID,
    's@a.example',
  );
});

t.test('a value that the provider may not assert is dropped with the reason', async (t) => {
  const cases = [
    [eppn('p@sub.a.example'), /scope sub.a.example is not/],
    [eppn('p@b.example@a.example'), /not of the form/],
    [eppn('p'), /not of the form/],
    [eppn('other!sp!t@a.example'), /not of the form/],
    [eppn('p\u0000@a.example'), /control characters/],
    [mail('m@B.example.'), /another institution's scope/],
    [mail('other!sp!t'), /no plain mail address/],
    [targeted('t', { nameQualifier: 'other' }), /claims to come from other/],
    [targeted('t', { spNameQualifier: 'other' }), /made for other/],
    [{ attribute: 'eduPersonScopedAffiliation', value: 'member@b.example' }, /scope b.example/],
  ];
  for (const [value, reason] of cases)
    t.match(user([value]), { userID: undefined, dropped: [{ reason }] }, value.value);
});

t.test('several values give the same choice in any order', async (t) => {
  const values = [
    eppn('z@a.example'),
    eppn('k@a.example'),
    eppn('a@b.example'),
    mail('a@a.example'),
    targeted('a'),
  ];
  const chosen = fc
    .sample(fc.shuffledSubarray(values, { minLength: values.length }), SEEDED)
    .map((shuffled) => user(shuffled).userID);
  t.same(new Set(chosen), new Set(['k@a.example']));
});

t.test('logins without a userID share no account', async (t) => {
  t.not(user([]).account, user([]).account);
  t.equal(user([eppn('p@a.example')]).account, user([eppn('p@a.example'), mail('m@a.example')]).account);
});

t.test('a scope pattern must match the whole domain', async (t) => {
  const provider = { scopes: [{ value: '(.+\\.)?a\\.example|c\\.example', isPattern: true }] };
  const domains = ['a.example', 'x.a.example', 'c.example', 'a.example.evil', 'xc.example'];
  t.same(
    domains.filter((domain) => hasScope(provider, domain)),
    domains.slice(0, 3),
  );
});
